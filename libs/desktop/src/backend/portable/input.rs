//! The mouse and keyboard, through `enigo`.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use enigo::{Axis, Coordinate, Direction, Enigo, InputError, Keyboard, Mouse, Settings};
use farhand_protocol::message::Button;
use xkeysym::Keysym;

use super::{Platform, capture, desktop_unavailable};
use crate::common::key_mapper::{InputDevice, KeyPurpose, KeyStroke, character, no_key_for};
use crate::common::shared_capture::{Layout, OutputPoint};
use crate::{Error, Lock};

/// How long the layout of the monitors is cached.
const LAYOUT_LIFETIME: Duration = Duration::from_millis(500);
/// Windows reports a turn of the wheel to programs in 16 bits, at 120 a notch. So a longer turn is sent in parts.
const MAX_NOTCHES: i32 = 250;

pub struct EnigoInput<P> {
    enigo: Enigo,
    /// The layout, and when it was read.
    cached_layout: Option<(Instant, Arc<Layout>)>,
    platform: PhantomData<P>,
}

impl<P> EnigoInput<P> {
    pub fn new() -> Result<Self, Error> {
        let settings = Settings {
            release_keys_when_dropped: false,
            // Otherwise a relative motion becomes an absolute one, which games do not see.
            windows_subject_to_mouse_speed_and_acceleration_level: true,
            ..Settings::default()
        };

        Ok(Self {
            enigo: Enigo::new(&settings).map_err(desktop_unavailable)?,
            cached_layout: None,
            platform: PhantomData,
        })
    }
}

fn blocked(_: InputError) -> Error {
    Error::Blocked
}

fn direction(is_down: bool) -> Direction {
    if is_down { Direction::Press } else { Direction::Release }
}

impl<P: Platform> InputDevice for EnigoInput<P> {
    const CODES: Range<u32> = P::KEY_CODES;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        if let Some((read_at, layout)) = &self.cached_layout
            && read_at.elapsed() < LAYOUT_LIFETIME
        {
            return Ok(layout.clone());
        }

        let now = Instant::now();
        let layout = Arc::new(capture::layout::<P>()?);
        self.cached_layout = Some((now, layout.clone()));
        Ok(layout)
    }

    fn move_to(&mut self, layout: &Layout, target: OutputPoint) -> Result<(), Error> {
        let position = layout.point(target).map(|coordinate| coordinate.floor() as i32);
        P::move_pointer(&mut self.enigo, position)
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        self.enigo
            .move_mouse(right.into(), down.into(), Coordinate::Rel)
            .map_err(blocked)
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let button = match P::physical_button(button) {
            Button::Left => enigo::Button::Left,
            Button::Middle => enigo::Button::Middle,
            Button::Right => enigo::Button::Right,
            Button::Back => enigo::Button::Back,
            _ => enigo::Button::Forward,
        };

        self.enigo.button(button, direction(is_down)).map_err(blocked)
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        for (mut notches, axis) in [(down, Axis::Vertical), (right, Axis::Horizontal)] {
            while notches != 0 {
                let part = notches.clamp(-MAX_NOTCHES, MAX_NOTCHES);
                self.enigo.scroll(part, axis).map_err(blocked)?;
                notches -= part;
            }
        }
        Ok(())
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        let (x, y) = self.enigo.location().map_err(blocked)?;
        Ok([x.into(), y.into()])
    }

    fn find_key(&mut self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke> {
        match character(symbol) {
            Some(typed) => P::character_key(typed, purpose),
            None => P::named_key(symbol, purpose).map(KeyStroke::of),
        }
    }

    fn code_at(&mut self, place: u16) -> Option<u32> {
        P::key_at(place)
    }

    fn key(&mut self, stroke: KeyStroke, is_down: bool) -> Result<(), Error> {
        self.enigo
            .key(enigo::Key::Other(stroke.code), direction(is_down))
            .map_err(blocked)
    }

    fn type_symbol(&mut self, symbol: Keysym) -> Result<(), Error> {
        let typed = symbol
            .key_char()
            .filter(|c| !c.is_control())
            .ok_or_else(|| no_key_for(symbol))?;
        self.enigo.text(&typed.to_string()).map_err(blocked)
    }

    fn is_down(&mut self, code: u32) -> bool {
        Self::CODES.contains(&code) && P::is_key_down(code)
    }

    fn is_locked(&mut self, lock: Lock) -> Option<bool> {
        P::is_locked(lock)
    }
}
