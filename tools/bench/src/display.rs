//! An X server whose framebuffer is mapped into memory, so that reading its pixels costs the server nothing.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use farhand_codec::Rect;
use memmap2::MmapRaw;
use tempfile::TempDir;
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{KEY_PRESS_EVENT, KEY_RELEASE_EVENT, MOTION_NOTIFY_EVENT};
use x11rb::protocol::xtest::ConnectionExt;
use x11rb::rust_connection::RustConnection;

use crate::Result;
use crate::process::Process;

pub const KEY_A: u8 = 38;
pub const KEY_ENTER: u8 = 36;

pub struct Display {
    pub name: String,
    pub bounds: Rect,
    connection: RustConnection,
    framebuffer: MmapRaw,
    pub server: Process,
    _folder: TempDir,
}

impl Display {
    pub fn start((width, height): (usize, usize), log: &Path) -> Result<Self> {
        // The framebuffer's file is in memory, so that writing it back to a disk cannot disturb the run.
        let folder = TempDir::new_in("/dev/shm")?;
        let mut xvfb = Command::new("Xvfb");
        xvfb.args([
            "-displayfd",
            "1",
            "-nolisten",
            "tcp",
            "-noreset",
            "-screen",
            "0",
            &format!("{width}x{height}x24"),
            "-fbdir",
        ]);

        let (server, number) = Process::start_and_read(xvfb.arg(folder.path()), log)?;
        let name = format!(":{number}");
        let connection = RustConnection::connect(Some(&name))?.0;
        let file = File::options()
            .read(true)
            .write(true)
            .open(folder.path().join("Xvfb_screen0"))?;
        let framebuffer = MmapRaw::map_raw(&file)?;

        let bounds = Rect::new(0, 0, width, height);
        if framebuffer.len() < 4 * bounds.area() || !framebuffer.len().is_multiple_of(4) {
            return Err("Xvfb's framebuffer has an unknown layout".into());
        }

        Ok(Self {
            name,
            bounds,
            connection,
            framebuffer,
            server,
            _folder: folder,
        })
    }

    #[allow(unsafe_code, reason = "memory shared with the X server")]
    fn pixels(&self) -> &[AtomicU32] {
        let count = self.bounds.area();
        // SAFETY: the pixels are the end of the mapping, which is long enough and aligned, as `start` checked. They are
        // read only as atomics, since the server writes them at any time.
        unsafe {
            std::slice::from_raw_parts(
                self.framebuffer.as_ptr().add(self.framebuffer.len() - 4 * count).cast(),
                count,
            )
        }
    }

    pub fn pixel(&self, x: usize, y: usize) -> u32 {
        self.pixels()[y * self.bounds.width + x].load(Ordering::Relaxed) & 0xff_ffff
    }

    pub fn crop(&self, area: Rect) -> Vec<u32> {
        let mut pixels = Vec::with_capacity(area.area());
        for row in self.pixels().chunks(self.bounds.width).skip(area.y).take(area.height) {
            pixels.extend(
                row[area.x..area.right()]
                    .iter()
                    .map(|pixel| pixel.load(Ordering::Relaxed) & 0xff_ffff),
            );
        }
        pixels
    }

    pub fn point(&self, x: i16, y: i16) -> Result<()> {
        self.connection
            .xtest_fake_input(MOTION_NOTIFY_EVENT, 0, 0, 0, x, y, 0)?;
        Ok(self.connection.flush()?)
    }

    pub fn tap(&self, key: u8) -> Result<()> {
        for event in [KEY_PRESS_EVENT, KEY_RELEASE_EVENT] {
            self.connection.xtest_fake_input(event, key, 0, 0, 0, 0, 0)?;
        }
        Ok(self.connection.flush()?)
    }
}
