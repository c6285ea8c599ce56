//! A copy of the screen, in memory shared with the server where that is possible.

use farhand_codec::{Frame, Rect};
use memmap2::MmapMut;
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};
use rustix::net::{AddressFamily, getsockname};
use x11rb::connection::Connection;
use x11rb::errors::ReplyError;
use x11rb::protocol::shm::{ConnectionExt as _, Seg};
use x11rb::protocol::xproto::{ConnectionExt as _, ImageFormat, ImageOrder};

use super::Display;
use crate::Error;

/// Refuses a display whose pixels are not `0x__RRGGBB`.
pub fn check_format(display: &Display) -> Result<(), Error> {
    let setup = display.connection.setup();
    let screen = &setup.roots[display.screen];
    let mut visuals = screen.allowed_depths.iter().flat_map(|depth| &depth.visuals);
    let is_rgb = visuals.any(|v| v.visual_id == screen.root_visual && (v.red_mask, v.blue_mask) == (0xff0000, 0xff));
    let is_padded = setup
        .pixmap_formats
        .iter()
        .any(|f| f.depth == screen.root_depth && f.bits_per_pixel == 32);
    let is_native = (setup.image_byte_order == ImageOrder::LSB_FIRST) == cfg!(target_endian = "little");
    if is_rgb && is_padded && is_native {
        return Ok(());
    }

    Err(Error::Unsupported(format!(
        "has {}-bit colour, which cannot be captured; run it at depth 24",
        screen.root_depth
    )))
}

pub struct Pixels {
    /// The part of the screen that it copies, and the same from its own corner.
    pub source: Rect,
    bounds: Rect,
    /// The frame, and then as much again for narrow rectangles to arrive in. Untouched pages cost nothing.
    memory: MmapMut,
    segment: Option<Seg>,
}

impl Pixels {
    pub fn new(display: &Display, source: Rect) -> Result<Self, Error> {
        let bounds = Rect { x: 0, y: 0, ..source };
        let size = 2 * 4 * bounds.area();
        let file = memfd_create("farhand-screen", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        ftruncate(&file, size as u64)?;
        fcntl_add_seals(&file, SealFlags::SHRINK)?;

        #[allow(unsafe_code, reason = "memory shared with the X server")]
        // SAFETY: the file cannot shrink, and its only other user is the server, which writes to it only while `fetch`
        // holds the mapping exclusively and waits for the reply.
        let memory = unsafe { MmapMut::map_mut(&file) }.map_err(|error| Error::Lost(error.to_string()))?;
        let x = &display.connection;
        let is_local = getsockname(x.stream())?.address_family() == AddressFamily::UNIX;
        let segment = x.generate_id()?;
        let is_shared = is_local
            && x.shm_attach_fd(segment, file, false)
                .is_ok_and(|cookie| cookie.check().is_ok());
        Ok(Self {
            source,
            bounds,
            memory,
            segment: is_shared.then_some(segment),
        })
    }

    pub fn release(self, display: &Display) -> Result<(), Error> {
        self.segment
            .map(|segment| display.connection.shm_detach(segment))
            .transpose()?;
        Ok(())
    }

    pub fn frame(&self) -> Frame<'_> {
        Frame::new(
            bytemuck::cast_slice(&self.memory[..4 * self.bounds.area()]),
            self.bounds.width,
            self.bounds.height,
        )
    }

    /// Brings `areas`, which must not overlap, up to date. Returns false if the server finds one out of bounds.
    pub fn fetch(&mut self, display: &Display, areas: &[Rect]) -> Result<bool, Error> {
        let fetched = match self.segment {
            Some(segment) => self.fetch_shared(display, segment, areas),
            None => areas.iter().try_for_each(|&area| self.fetch_by_wire(display, area)),
        };
        match fetched {
            Err(ReplyError::X11Error(_)) => Ok(false),
            other => Ok(other.map(|()| true)?),
        }
    }

    fn on_screen(&self, area: Rect) -> (i16, i16, u16, u16) {
        (
            (self.source.x + area.x) as i16,
            (self.source.y + area.y) as i16,
            area.width as u16,
            area.height as u16,
        )
    }

    /// The server packs the rows that it writes. So a wide area is fetched as whole rows, straight into place, and a
    /// narrow one beside the frame, to be copied in.
    fn fetch_shared(&mut self, display: &Display, segment: Seg, areas: &[Rect]) -> Result<(), ReplyError> {
        let width = self.bounds.width;
        let frame_size = 4 * self.bounds.area();
        let places = || {
            areas.iter().scan(frame_size, move |spare, &area| {
                if 2 * area.width > width {
                    return Some((Rect { x: 0, width, ..area }, 4 * area.y * width));
                }
                *spare += 4 * area.area();
                Some((area, *spare - 4 * area.area()))
            })
        };

        let request = |(area, offset): (Rect, usize)| {
            let (x, y, width, height) = self.on_screen(area);
            let format = ImageFormat::Z_PIXMAP.into();
            display
                .connection
                .shm_get_image(display.root, x, y, width, height, !0, format, segment, offset as u32)
        };

        let cookies = places().map(request).collect::<Result<Vec<_>, _>>()?;

        // Every reply is awaited, even after an error: until then the server may still be writing.
        cookies
            .into_iter()
            .map(|cookie| cookie.reply().map(drop))
            .fold(Ok(()), Result::and)?;

        let (frame, spare) = self.memory.split_at_mut(frame_size);
        for (area, offset) in places().filter(|&(_, offset)| offset >= frame_size) {
            copy_in(frame, width, area, &spare[offset - frame_size..]);
        }
        Ok(())
    }

    fn fetch_by_wire(&mut self, display: &Display, area: Rect) -> Result<(), ReplyError> {
        let (x, y, width, height) = self.on_screen(area);
        let image = display
            .connection
            .get_image(ImageFormat::Z_PIXMAP, display.root, x, y, width, height, !0)?
            .reply()?;
        copy_in(&mut self.memory, self.bounds.width, area, &image.data);
        Ok(())
    }
}

fn copy_in(frame: &mut [u8], width: usize, area: Rect, packed: &[u8]) {
    for (y, row) in (area.y..area.bottom()).zip(packed.chunks_exact(4 * area.width)) {
        frame[4 * (y * width + area.x)..][..row.len()].copy_from_slice(row);
    }
}
