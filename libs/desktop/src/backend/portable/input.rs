//! The mouse and keyboard, through `enigo`.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use enigo::{Axis, Coordinate, Direction, Enigo, InputError, Keyboard, Mouse, Settings};
use farhand_protocol::message::Button;
use xkeysym::Keysym;

use super::{capture, lost};
use crate::hands::{Device, Purpose, Stroke, character, no_key_for};
use crate::stage::{Layout, Spot};
use crate::system::keys;
use crate::{Error, system};

/// How long the monitors are taken to stay as they are.
const LAYOUT_TIME: Duration = Duration::from_millis(500);

pub struct Input {
    enigo: Enigo,
    layout: Option<(Instant, Arc<Layout>)>,
}

impl Input {
    pub fn new() -> Result<Self, Error> {
        let settings = Settings {
            release_keys_when_dropped: false,
            // Or else a relative motion is made a jump, which games do not see.
            windows_subject_to_mouse_speed_and_acceleration_level: true,
            ..Settings::default()
        };

        Ok(Self {
            enigo: Enigo::new(&settings).map_err(lost)?,
            layout: None,
        })
    }
}

fn blocked(_: InputError) -> Error {
    Error::Blocked
}

fn direction(is_down: bool) -> Direction {
    if is_down { Direction::Press } else { Direction::Release }
}

impl Device for Input {
    const CODES: Range<u32> = keys::CODES;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        let layout = match self.layout.take().filter(|(at, _)| at.elapsed() < LAYOUT_TIME) {
            Some(recent) => recent,
            None => (Instant::now(), capture::layout()?.into()),
        };
        Ok(self.layout.insert(layout).1.clone())
    }

    fn move_to(&mut self, layout: &Layout, spot: Spot) -> Result<(), Error> {
        system::move_pointer(&mut self.enigo, layout.point(spot).map(|it| it.floor() as i32))
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        self.enigo
            .move_mouse(right.into(), down.into(), Coordinate::Rel)
            .map_err(blocked)
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        #[cfg(windows)]
        let button = system::physical_button(button);
        let button = match button {
            Button::Left => enigo::Button::Left,
            Button::Middle => enigo::Button::Middle,
            Button::Right => enigo::Button::Right,
            Button::Back => enigo::Button::Back,
            _ => enigo::Button::Forward,
        };

        self.enigo.button(button, direction(is_down)).map_err(blocked)
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        // Windows tells programs of a turn in 16 bits, at 120 a notch.
        const MOST: i32 = 250;
        for (mut notches, axis) in [(down, Axis::Vertical), (right, Axis::Horizontal)] {
            while notches != 0 {
                self.enigo.scroll(notches.clamp(-MOST, MOST), axis).map_err(blocked)?;
                notches -= notches.clamp(-MOST, MOST);
            }
        }
        Ok(())
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        self.enigo
            .location()
            .map(|(x, y)| [x.into(), y.into()])
            .map_err(blocked)
    }

    fn find(&mut self, symbol: Keysym, purpose: Purpose) -> Option<Stroke> {
        character(symbol).map_or_else(
            || keys::named(symbol, purpose).map(Stroke::of),
            |it| keys::writing(it, purpose),
        )
    }

    fn code_at(&mut self, place: u16) -> Option<u32> {
        keys::code_at(place)
    }

    fn key(&mut self, stroke: Stroke, is_down: bool) -> Result<(), Error> {
        self.enigo
            .key(enigo::Key::Other(stroke.code), direction(is_down))
            .map_err(blocked)
    }

    fn write(&mut self, symbol: Keysym) -> Result<(), Error> {
        let written = symbol
            .key_char()
            .filter(|it| !it.is_control())
            .ok_or_else(|| no_key_for(symbol))?;
        self.enigo.text(&written.to_string()).map_err(blocked)
    }

    fn is_down(&mut self, code: u32) -> bool {
        Self::CODES.contains(&code) && keys::is_down(code)
    }

    #[cfg(windows)]
    fn is_locked(&mut self, lock: crate::Lock) -> Option<bool> {
        Some(keys::lock_state(lock))
    }
}
