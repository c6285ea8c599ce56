//! A global hotkey, as a key grab on the root window.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{ConnectionExt, GrabMode, ModMask};

use super::connection::{Display, has_key_bit};
use crate::{Error, Hotkey};

/// After a press, how often to check whether all keys have been released.
const RELEASE_POLL_INTERVAL: Duration = Duration::from_millis(20);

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
        let keys_per_modifier = map.keycodes.len().max(8) / 8;

        let mut mask = ModMask::default();
        let mut other_keys = Vec::new();
        for &code in &codes {
            match map
                .keycodes
                .chunks(keys_per_modifier)
                .position(|keys| keys.contains(&code))
            {
                Some(modifier) => mask |= 1_u16 << modifier,
                None => other_keys.push(code),
            }
        }

        let [key] = other_keys[..] else {
            return Err(Error::Hotkey(
                "must have one key besides its modifiers, as in ctrl+alt+k",
            ));
        };

        // The server treats each state of Caps Lock and Num Lock as a different combination.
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
        Ok(self.codes.iter().any(|code| has_key_bit(&keys, *code)))
    }
}

impl Hotkey for X11Hotkey {
    fn wait(&mut self, timeout: Duration) -> Result<bool, Error> {
        let deadline = Instant::now() + timeout;
        while Instant::now() < deadline {
            let until = if self.is_pressed {
                Instant::now() + RELEASE_POLL_INTERVAL
            } else {
                deadline
            };
            match self.display.next_event(Some(until))? {
                Some(Event::KeyPress(_)) => self.is_pressed = true,
                // The release is awaited, or what a plan types would turn into shortcuts under the held modifiers.
                None if self.is_pressed && !self.is_held()? => {
                    self.is_pressed = false;
                    return Ok(true);
                }
                _ => {}
            }
        }
        Ok(false)
    }
}
