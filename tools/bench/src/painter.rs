//! The program on the host's screen. It repaints as toolkits do: by putting pixels, never by copying areas.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use farhand_codec::Rect;
use memmap2::MmapMut;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::shm::{ConnectionExt as _, Seg};
use x11rb::protocol::xproto::{
    ConnectionExt as _, CreateGCAux, CreateWindowAux, EventMask, Gcontext, ImageFormat, Window, WindowClass,
};
use x11rb::rust_connection::RustConnection;

use crate::Result;
use crate::scenes::{GLYPH, STAGE, Scene, Scenes, Sheet};

/// What the glyph shows after an odd number of keys, and after an even one.
pub const GLYPH_COLOURS: [u32; 2] = [0xff0000, 0x0000ff];

pub struct Painter {
    x: RustConnection,
    window: Window,
    pen: Gcontext,
    segment: Seg,
    /// The shared pixels, and how many keys there have been.
    canvas: Mutex<(MmapMut, usize)>,
    pub scenes: Arc<Scenes>,
}

impl Painter {
    /// It answers keys until its display goes.
    pub fn start(display: &str, scenes: Arc<Scenes>) -> Result<Arc<Self>> {
        let x = RustConnection::connect(Some(display))?.0;
        let root = x.setup().roots[0].root;
        let window = x.generate_id()?;
        let pen = x.generate_id()?;
        let segment = x.generate_id()?;
        let width = STAGE.width as u16;
        let height = STAGE.height as u16;
        let options = CreateWindowAux::new().event_mask(EventMask::KEY_PRESS);
        x.create_window(
            0,
            window,
            root,
            0,
            0,
            width,
            height,
            0,
            WindowClass::INPUT_OUTPUT,
            0,
            &options,
        )?;

        x.map_window(window)?;
        x.create_gc(pen, window, &CreateGCAux::new())?;

        let file = x
            .shm_create_segment(segment, 4 * STAGE.area() as u32, true)?
            .reply()?
            .shm_fd;
        #[allow(unsafe_code, reason = "memory shared with the X server")]
        // SAFETY: the server made the segment for this connection, and only reads it.
        let pixels = unsafe { MmapMut::map_mut(&file) }?;
        let painter = Arc::new(Self {
            x,
            window,
            pen,
            segment,
            canvas: Mutex::new((pixels, 0)),
            scenes,
        });

        let listener = painter.clone();
        thread::spawn(move || listener.answer_keys());
        Ok(painter)
    }

    fn canvas(&self) -> MutexGuard<'_, (MmapMut, usize)> {
        self.canvas.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the moment between painting and showing.
    fn draw(&self, area: Rect, paint: impl FnOnce(&mut Sheet<'_>, &mut usize)) -> Result<Instant> {
        let (pixels, keys) = &mut *self.canvas();
        paint(
            &mut Sheet {
                pixels: bytemuck::cast_slice_mut(pixels),
                width: STAGE.width,
            },
            keys,
        );

        let drawn_at = Instant::now();
        let [x, y, width, height] = [area.x, area.y, area.width, area.height].map(|n| n as u16);
        let whole = (STAGE.width as u16, STAGE.height as u16);
        let format = ImageFormat::Z_PIXMAP.into();
        self.x
            .shm_put_image(
                self.window,
                self.pen,
                whole.0,
                whole.1,
                x,
                y,
                width,
                height,
                x as i16,
                y as i16,
                24,
                format,
                false,
                self.segment,
                0,
            )?
            .check()?;
        Ok(drawn_at)
    }

    fn answer_keys(&self) -> Result<()> {
        loop {
            if let Event::KeyPress(_) = self.x.wait_for_event()? {
                self.draw(GLYPH, |sheet, keys| {
                    sheet.fill(GLYPH, GLYPH_COLOURS[*keys % 2]);
                    *keys += 1;
                })?;
            }
        }
    }

    pub fn rest(&self, scene: Scene) -> Result<Instant> {
        self.draw(STAGE, |sheet, keys| {
            self.scenes.rest(scene, sheet);
            *keys = 0;
        })
    }

    /// Plays frames 1 to `last`. The result tells when each was drawn, from frame 0 on.
    pub fn play(self: &Arc<Self>, scene: Scene, last: usize) -> JoinHandle<Result<Vec<Instant>>> {
        let painter = self.clone();
        let start = Instant::now();
        let frame = move |n: usize| {
            thread::sleep(
                (start + Duration::from_secs_f64(n as f64 / scene.fps())).saturating_duration_since(Instant::now()),
            );
            painter.draw(scene.area(), |sheet, _| painter.scenes.paint(scene, n, sheet))
        };

        thread::spawn(move || [Ok(start)].into_iter().chain((1..=last).map(frame)).collect())
    }
}
