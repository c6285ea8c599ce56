//! A part of a desktop, as if it were all there is. No pixel from outside it is shown, and the pointer keeps within it.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use farhand_codec::{Frame, Rect};
use farhand_desktop::{Clip, ClipboardWatch, Controls, Desktop, Error, Key, Screen};
use farhand_protocol::message::{Button, CursorShape, Monitor, Monitors};

pub struct Cutout<T> {
    whole: T,
    area: Rect,
}

impl Cutout<Arc<dyn Desktop>> {
    /// `area` is left, top, width and height.
    pub fn of(whole: Arc<dyn Desktop>, area: [u16; 4]) -> Result<Self, Error> {
        let [x, y, width, height] = area.map(usize::from);
        let screen = whole.controls()?.screen_size()?;
        if width * height == 0 || x + width > screen.0 as usize || y + height > screen.1 as usize {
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

impl Desktop for Cutout<Arc<dyn Desktop>> {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        Ok(Box::new(View {
            whole: self.whole.screen()?,
            area: self.area,
            pixels: Vec::new(),
            has_told: false,
        }))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        Ok(Box::new(Cutout {
            whole: self.whole.controls()?,
            area: self.area,
        }))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        no_clipboard()
    }

    fn read_clipboard(&self) -> Result<Clip, Error> {
        no_clipboard()
    }

    fn write_clipboard(&self, _: Clip) -> Result<(), Error> {
        no_clipboard()
    }
}

struct View {
    whole: Box<dyn Screen>,
    area: Rect,
    pixels: Vec<u32>,
    has_told: bool,
}

impl Screen for View {
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        self.whole.wait(timeout)
    }

    fn waker(&self) -> Waker {
        self.whole.waker()
    }

    fn is_damaged(&self) -> bool {
        self.whole.is_damaged()
    }

    /// What a screen that has shrunk no longer has is black.
    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error> {
        let frame = self.whole.capture(damage)?;
        let Rect { x, y, width, height } = self.area;
        let seen = frame.bounds().intersection(self.area);
        self.pixels.clear();
        self.pixels.resize(width * height, 0);
        for (row, pixels) in self
            .pixels
            .chunks_exact_mut(width)
            .zip((seen.area() > 0).then(|| frame.rows(seen)).into_iter().flatten())
        {
            row[..pixels.len()].copy_from_slice(pixels);
        }

        let within = damage
            .iter()
            .map(|it| it.intersection(self.area))
            .filter(|it| it.area() > 0);
        *damage = within
            .map(|it| Rect::new(it.x - x, it.y - y, it.width, it.height))
            .collect();

        damage.extend((seen != self.area).then_some(Rect::new(0, 0, width, height)));
        Ok(Frame::new(&self.pixels, width, height))
    }

    fn show(&mut self, _: Option<String>) {
        self.has_told = false;
    }

    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error> {
        let size = (self.area.width as u16, self.area.height as u16);
        let only = Monitor {
            name: "region".to_owned(),
            origin: (0, 0),
            size,
            primary: true,
        };

        Ok((!std::mem::replace(&mut self.has_told, true)).then(|| Monitors {
            all: vec![only],
            shown: None,
        }))
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        self.whole.poll_cursor_shape()
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        let within =
            |at: u16, start: usize, length: usize| usize::from(at).saturating_sub(start).min(length - 1) as u16;
        let Rect { x, y, width, height } = self.area;
        Ok(self
            .whole
            .poll_cursor_position()?
            .map(|at| (within(at.0, x, width), within(at.1, y, height))))
    }
}

impl Controls for Cutout<Box<dyn Controls>> {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let within = |at: i32, start: usize, length: usize| start as i32 + at.clamp(0, length as i32 - 1);
        self.whole.move_to(
            within(x, self.area.x, self.area.width),
            within(y, self.area.y, self.area.height),
        )
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let (x, y) = self.pointer()?;
        self.move_to(x + i32::from(right), y + i32::from(down))
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        self.move_by(0, 0).and_then(|()| self.whole.button(button, is_down))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        self.move_by(0, 0).and_then(|()| self.whole.wheel(right, down))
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
