//! Presents a rectangle of a desktop as a whole desktop. No pixel from outside it is shown, and the pointer stays
//! inside it.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use farhand_codec::{Frame, Rect};
use farhand_desktop::{ClipboardContent, ClipboardWatch, Controls, Desktop, Error, Key, Screen};
use farhand_protocol::message::{Button, CursorShape, Monitor, Monitors};

pub struct Region<T> {
    whole: T,
    area: Rect,
}

impl Region<Arc<dyn Desktop>> {
    /// `area` is left, top, width and height.
    pub fn new(whole: Arc<dyn Desktop>, area: [u16; 4]) -> Result<Self, Error> {
        let [x, y, width, height] = area.map(usize::from);
        let (screen_width, screen_height) = whole.controls()?.screen_size()?;
        let fits = x + width <= screen_width as usize && y + height <= screen_height as usize;
        if width * height == 0 || !fits {
            return Err(Error::Unsupported(format!(
                "has no region {area:?}; give [left, top, width, height] on it"
            )));
        }

        Ok(Self {
            whole,
            area: Rect::new(x, y, width, height),
        })
    }
}

fn no_clipboard<T>() -> Result<T, Error> {
    Err(Error::Unsupported("shares no clipboard".to_owned()))
}

impl Desktop for Region<Arc<dyn Desktop>> {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        Ok(Box::new(RegionScreen {
            whole: self.whole.screen()?,
            area: self.area,
            pixels: Vec::new(),
            has_sent_monitors: false,
        }))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        Ok(Box::new(Region {
            whole: self.whole.controls()?,
            area: self.area,
        }))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        no_clipboard()
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        no_clipboard()
    }

    fn write_clipboard(&self, _: ClipboardContent) -> Result<(), Error> {
        no_clipboard()
    }
}

struct RegionScreen {
    whole: Box<dyn Screen>,
    area: Rect,
    pixels: Vec<u32>,
    has_sent_monitors: bool,
}

impl Screen for RegionScreen {
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        self.whole.wait(timeout)
    }

    fn waker(&self) -> Waker {
        self.whole.waker()
    }

    fn is_damaged(&self) -> bool {
        self.whole.is_damaged()
    }

    /// If the screen has shrunk, the part of the region that is no longer on it is black.
    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error> {
        let frame = self.whole.capture(damage)?;
        let Rect { x, y, width, height } = self.area;
        let visible = frame.bounds().intersection(self.area);
        self.pixels.clear();
        self.pixels.resize(width * height, 0);
        if visible.area() > 0 {
            for (row, pixels) in self.pixels.chunks_exact_mut(width).zip(frame.rows(visible)) {
                row[..pixels.len()].copy_from_slice(pixels);
            }
        }

        damage.retain(|rect| rect.intersection(self.area).area() > 0);
        for rect in damage.iter_mut() {
            let inside = rect.intersection(self.area);
            *rect = Rect::new(inside.x - x, inside.y - y, inside.width, inside.height);
        }
        if visible != self.area {
            damage.push(Rect::new(0, 0, width, height));
        }
        Ok(Frame::new(&self.pixels, width, height))
    }

    fn show(&mut self, _: Option<String>) {
        self.has_sent_monitors = false;
    }

    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error> {
        if self.has_sent_monitors {
            return Ok(None);
        }
        self.has_sent_monitors = true;

        let size = (self.area.width as u16, self.area.height as u16);
        let monitor = Monitor {
            name: "region".to_owned(),
            origin: (0, 0),
            size,
            primary: true,
        };

        Ok(Some(Monitors {
            all: vec![monitor],
            shown: None,
        }))
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        self.whole.poll_cursor_shape()
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        let clamp = |at: u16, start: usize, length: usize| usize::from(at).saturating_sub(start).min(length - 1) as u16;
        let Rect { x, y, width, height } = self.area;
        Ok(self
            .whole
            .poll_cursor_position()?
            .map(|at| (clamp(at.0, x, width), clamp(at.1, y, height))))
    }
}

impl Controls for Region<Box<dyn Controls>> {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let clamp = |at: i32, start: usize, length: usize| start as i32 + at.clamp(0, length as i32 - 1);
        self.whole.move_to(
            clamp(x, self.area.x, self.area.width),
            clamp(y, self.area.y, self.area.height),
        )
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let (x, y) = self.pointer()?;
        self.move_to(x + i32::from(right), y + i32::from(down))
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        // The host's user may have moved the pointer out of the region, so it is moved back first.
        self.move_by(0, 0)?;
        self.whole.button(button, is_down)
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        self.move_by(0, 0)?;
        self.whole.wheel(right, down)
    }

    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error> {
        self.whole.key(key, is_down)
    }

    fn release_all(&mut self) -> Result<(), Error> {
        self.whole.release_all()
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        self.whole
            .pointer()
            .map(|(x, y)| (x - self.area.x as i32, y - self.area.y as i32))
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        Ok((self.area.width as u32, self.area.height as u32))
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        self.whole.key_code(key)
    }

    fn button_code(&self, button: Button) -> u32 {
        self.whole.button_code(button)
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        self.whole.is_key_down(code)
    }
}
