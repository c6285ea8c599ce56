//! Input through XTEST.

use farhand_protocol::message::Button;
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{BUTTON_PRESS_EVENT, BUTTON_RELEASE_EVENT, ConnectionExt as _, MOTION_NOTIFY_EVENT};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::{CURRENT_TIME, NONE};

use super::Display;
use super::buttons::ButtonMap;
use super::keyboard::Keyboard;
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

impl Display {
    pub fn fake(&self, event: u8, detail: u8) -> Result<(), Error> {
        self.connection
            .xtest_fake_input(event, detail, CURRENT_TIME, NONE, 0, 0, 0)?;
        Ok(())
    }

    /// Sends what has been faked. Every client is told of keyboard changes, wanted or not, so those are dropped here.
    fn commit(&self) -> Result<(), Error> {
        self.connection.flush()?;
        while self.connection.poll_for_event()?.is_some() {}
        Ok(())
    }
}

impl X11Controls {
    pub fn new(display: Display) -> Result<Self, Error> {
        Ok(Self {
            keyboard: Keyboard::new(&display)?,
            display,
            held_buttons: Vec::new(),
        })
    }
}

impl Controls for X11Controls {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let [x, y] = [x, y].map(|coordinate| coordinate.clamp(0, i16::MAX.into()) as i16);
        self.display
            .connection
            .xtest_fake_input(MOTION_NOTIFY_EVENT, 0, CURRENT_TIME, self.display.root, x, y, 0)?;
        self.display.commit()
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        const RELATIVE: u8 = 1;
        self.display
            .connection
            .xtest_fake_input(MOTION_NOTIFY_EVENT, RELATIVE, CURRENT_TIME, NONE, right, down, 0)?;
        self.display.commit()
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let logical = self.button_code(button) as u8;
        let physical = ButtonMap::fetch(&self.display)?.physical(logical)?;
        self.held_buttons.retain(|held| held.logical != logical);
        self.held_buttons
            .extend(is_down.then_some(HeldButton { logical, physical }));
        self.display.fake(
            if is_down {
                BUTTON_PRESS_EVENT
            } else {
                BUTTON_RELEASE_EVENT
            },
            physical,
        )?;

        self.display.commit()
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        let buttons = ButtonMap::fetch(&self.display)?;
        // A notch is a click of one of four buttons: up, down, left, right.
        for (notches, backwards) in [(down, 4), (right, 6)] {
            for _ in 0..notches.unsigned_abs() {
                let code = buttons.physical(backwards + u8::from(notches > 0))?;
                self.display.fake(BUTTON_PRESS_EVENT, code)?;
                self.display.fake(BUTTON_RELEASE_EVENT, code)?;
            }
        }

        self.display.commit()
    }

    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error> {
        let code = match key {
            Key::Lock(lock) => self.keyboard.set_lock(&self.display, lock, is_down).map(|()| None)?,
            _ if is_down => Some(self.keyboard.press(&self.display, key)?),
            _ => self.keyboard.release(&self.display, key)?,
        };
        self.display.commit()?;
        Ok(code.map(u32::from))
    }

    fn release_all(&mut self) -> Result<(), Error> {
        self.keyboard.release_all(&self.display)?;
        self.held_buttons
            .drain(..)
            .try_for_each(|held| self.display.fake(BUTTON_RELEASE_EVENT, held.physical))?;
        self.display.commit()
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        self.display.pointer().map(|(x, y)| (x.into(), y.into()))
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        let geometry = self.display.connection.get_geometry(self.display.root)?.reply()?;
        Ok((geometry.width.into(), geometry.height.into()))
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        Ok(Keyboard::code_of(&self.display, key)?.map(u32::from))
    }

    fn button_code(&self, button: Button) -> u32 {
        crate::hands::button_code(button)
    }

    /// A window manager that takes a click first freezes the pointer, with the release behind it, until it has passed
    /// the press on.
    fn is_click_pending(&mut self) -> Result<bool, Error> {
        let mask = u16::from(self.display.connection.query_pointer(self.display.root)?.reply()?.mask);
        let is_ours = |button| self.held_buttons.iter().any(|held| held.logical == button);
        Ok((1..=3).any(|button: u8| mask & (1 << (7 + button)) != 0 && !is_ours(button)))
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        let keys = self.display.connection.query_keymap()?.reply()?.keys;
        Ok(keys
            .get(code as usize / 8)
            .is_some_and(|byte| byte & (1 << (code % 8)) != 0))
    }
}

impl Drop for X11Controls {
    fn drop(&mut self) {
        // The round trip comes last because the server may discard what it has not read when we hang up.
        // If any of this fails the display has gone, and holds nothing.
        let _ = self
            .release_all()
            .and_then(|()| self.keyboard.restore(&self.display))
            .and_then(|()| self.pointer());
    }
}
