//! A combination of keys, grabbed on the root window.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{ConnectionExt, GrabMode, ModMask};

use super::Display;
use crate::{Error, Hotkey};

const GLANCE: Duration = Duration::from_millis(20);

pub struct X11Hotkey {
    display: Display,
    codes: Vec<u8>,
    is_pressed: bool,
}

impl X11Hotkey {
    /// `codes` are those of any modifiers and of one other key.
    pub fn grab(display: Display, codes: &[u32]) -> Result<Self, Error> {
        let x = &display.connection;
        let codes = codes.iter().map(|&code| code as u8).collect::<Vec<_>>();
        let map = x.get_modifier_mapping()?.reply()?;
        let modifier = |code| {
            map.keycodes
                .chunks(map.keycodes.len().max(8) / 8)
                .position(|keys| keys.contains(code))
        };
        let mask = codes
            .iter()
            .filter_map(modifier)
            .fold(ModMask::default(), |mask, bit| mask | 1_u16 << bit);
        let [&key] = codes.iter().filter(|code| modifier(code).is_none()).collect::<Vec<_>>()[..] else {
            return Err(Error::Hotkey(
                "must have one key besides its modifiers, as in ctrl+alt+k",
            ));
        };

        // To the server, Caps Lock and Num Lock make it another combination.
        for locks in [
            ModMask::default(),
            ModMask::LOCK,
            ModMask::M2,
            ModMask::LOCK | ModMask::M2,
        ] {
            let grabbed = x
                .grab_key(false, display.root, mask | locks, key, GrabMode::ASYNC, GrabMode::ASYNC)?
                .check();
            grabbed.map_err(|_| Error::Hotkey("is taken by another program or job; choose another"))?;
        }

        Ok(Self {
            display,
            codes,
            is_pressed: false,
        })
    }

    fn is_held(&self) -> Result<bool, Error> {
        let keys = self.display.connection.query_keymap()?.reply()?.keys;
        Ok(self
            .codes
            .iter()
            .any(|code| keys[usize::from(code / 8)] & (1 << (code % 8)) != 0))
    }
}

impl Hotkey for X11Hotkey {
    fn wait(&mut self, timeout: Duration) -> Result<bool, Error> {
        let deadline = Instant::now() + timeout;
        while Instant::now() < deadline {
            let until = if self.is_pressed {
                Instant::now() + GLANCE
            } else {
                deadline
            };
            match self.display.next_event(Some(until))? {
                Some(Event::KeyPress(_)) => self.is_pressed = true,
                // What a plan typed under the held modifiers would turn into shortcuts.
                None if self.is_pressed && !self.is_held()? => return Ok(std::mem::take(&mut self.is_pressed)),
                _ => {}
            }
        }
        Ok(false)
    }
}
