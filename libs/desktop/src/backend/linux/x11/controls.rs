//! Injects mouse and keyboard input through XTEST.

use farhand_protocol::message::Button;
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{BUTTON_PRESS_EVENT, BUTTON_RELEASE_EVENT, ConnectionExt as _, MOTION_NOTIFY_EVENT};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::{CURRENT_TIME, NONE};

use super::buttons::ButtonMap;
use super::connection::{Display, has_key_bit};
use super::keyboard::{self, Keyboard};
use crate::common::key_mapper;
use crate::{Controls, Error, Key};

pub struct X11Controls {
    display: Display,
    keyboard: Keyboard,
    held_buttons: Vec<HeldButton>,
}

struct HeldButton {
    logical: u8,
    physical: u8,
}

impl X11Controls {
    pub fn new(display: Display) -> Result<Self, Error> {
        Ok(Self {
            keyboard: Keyboard::new(&display)?,
            display,
            held_buttons: Vec::new(),
        })
    }

    /// Sends the queued input. Every client receives keyboard changes, wanted or not, so those are discarded here.
    fn flush(&self) -> Result<(), Error> {
        let x = &self.display.connection;
        x.flush()?;
        while x.poll_for_event()?.is_some() {}
        Ok(())
    }
}

impl Controls for X11Controls {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let [x, y] = [x, y].map(|coordinate| coordinate.clamp(0, i16::MAX.into()) as i16);
        self.display
            .connection
            .xtest_fake_input(MOTION_NOTIFY_EVENT, 0, CURRENT_TIME, self.display.root, x, y, 0)?;
        self.flush()
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        const RELATIVE: u8 = 1;
        self.display
            .connection
            .xtest_fake_input(MOTION_NOTIFY_EVENT, RELATIVE, CURRENT_TIME, NONE, right, down, 0)?;
        self.flush()
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let logical = self.button_code(button) as u8;
        let physical = ButtonMap::fetch(&self.display)?.physical(logical)?;

        self.held_buttons.retain(|held| held.logical != logical);
        if is_down {
            self.held_buttons.push(HeldButton { logical, physical });
            self.display.inject(BUTTON_PRESS_EVENT, physical)?;
        } else {
            self.display.inject(BUTTON_RELEASE_EVENT, physical)?;
        }

        self.flush()
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        let buttons = ButtonMap::fetch(&self.display)?;
        // A notch is a click of one of the buttons 4 to 7: up, down, left, right.
        for (notches, negative_button) in [(down, 4), (right, 6)] {
            for _ in 0..notches.unsigned_abs() {
                let code = buttons.physical(negative_button + u8::from(notches > 0))?;
                self.display.inject(BUTTON_PRESS_EVENT, code)?;
                self.display.inject(BUTTON_RELEASE_EVENT, code)?;
            }
        }

        self.flush()
    }

    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error> {
        let code = match key {
            Key::Lock(lock) => {
                self.keyboard.set_lock(&self.display, lock, is_down)?;
                None
            }
            _ if is_down => Some(self.keyboard.press(&self.display, key)?),
            _ => self.keyboard.release(&self.display, key)?,
        };
        self.flush()?;
        Ok(code.map(u32::from))
    }

    fn release_all(&mut self) -> Result<(), Error> {
        self.keyboard.release_all(&self.display)?;
        for held in self.held_buttons.drain(..) {
            self.display.inject(BUTTON_RELEASE_EVENT, held.physical)?;
        }
        self.flush()
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        self.display.pointer().map(|(x, y)| (x.into(), y.into()))
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        let geometry = self.display.connection.get_geometry(self.display.root)?.reply()?;
        Ok((geometry.width.into(), geometry.height.into()))
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        Ok(keyboard::code_of(&self.display, key)?.map(u32::from))
    }

    fn button_code(&self, button: Button) -> u32 {
        key_mapper::button_code(button)
    }

    /// A window manager that intercepts a click freezes the pointer until it has passed the press on. The release waits
    /// meanwhile.
    fn is_click_pending(&mut self) -> Result<bool, Error> {
        let mask = u16::from(self.display.connection.query_pointer(self.display.root)?.reply()?.mask);
        let is_ours = |button| self.held_buttons.iter().any(|held| held.logical == button);
        let is_down = |button: u8| mask & (1 << (7 + button)) != 0;
        Ok((1..=3).any(|button| is_down(button) && !is_ours(button)))
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        let keys = self.display.connection.query_keymap()?.reply()?.keys;
        Ok(u8::try_from(code).is_ok_and(|code| has_key_bit(&keys, code)))
    }
}

impl Drop for X11Controls {
    fn drop(&mut self) {
        // An error means that the display has gone, and so holds nothing.
        if self.release_all().is_ok() && self.keyboard.restore(&self.display).is_ok() {
            // This round trip is needed because the server may discard what it has not read when we disconnect.
            let _ = self.pointer();
        }
    }
}
