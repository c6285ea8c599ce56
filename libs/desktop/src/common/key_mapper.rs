//! [`Controls`] for any system that can press a key by its code: which key and modifiers to use, and what is held.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use farhand_protocol::message::Button;
use xkeysym::Keysym;

use crate::stage::{Layout, Spot};
use crate::{Controls, Error, Key, Lock};

const SHIFT: &[Keysym] = &[Keysym::Shift_L, Keysym::Shift_R];
const ALT_GR: &[Keysym] = &[Keysym::ISO_Level3_Shift];
const SHORTCUT: &[Keysym] = &[
    Keysym::Control_L,
    Keysym::Control_R,
    Keysym::Alt_L,
    Keysym::Alt_R,
    Keysym::Super_L,
    Keysym::Super_R,
];

/// A system's mouse and keyboard.
pub trait Device: Send {
    /// The codes that keys can have.
    const CODES: Range<u32>;

    fn layout(&mut self) -> Result<Arc<Layout>, Error>;
    fn move_to(&mut self, layout: &Layout, spot: Spot) -> Result<(), Error>;
    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error>;
    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error>;
    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error>;
    /// In the system's points, once all input so far has taken effect.
    fn pointer(&mut self) -> Result<[f64; 2], Error>;
    fn find(&mut self, symbol: Keysym, purpose: Purpose) -> Option<Stroke>;
    /// The code of the key at this place.
    fn code_at(&mut self, place: u16) -> Option<u32>;
    /// Presses or releases the key alone. The modifiers have been seen to.
    fn key(&mut self, stroke: Stroke, is_down: bool) -> Result<(), Error>;
    /// Types a symbol for which no key was found.
    fn write(&mut self, symbol: Keysym) -> Result<(), Error>;

    /// Whether anyone holds it, if the system tells.
    fn is_down(&mut self, _code: u32) -> bool {
        false
    }

    /// Whether the lock is on, if the system tells.
    fn is_locked(&mut self, _lock: Lock) -> Option<bool> {
        None
    }
}

/// What a key is looked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// To give exactly this symbol, with the locks as they are.
    Text,
    /// To be the one that bears this symbol, as in a shortcut.
    Label,
}

/// A key, and the modifiers with which it gives a symbol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stroke {
    pub code: u32,
    pub shift: bool,
    pub alt_gr: bool,
    /// For a device that presses the key by this symbol, and adds by itself the modifiers that it needs.
    pub by_symbol: Option<Keysym>,
}

impl Stroke {
    pub fn of(code: u32) -> Self {
        Self {
            code,
            ..Self::default()
        }
    }
}

/// What the symbol writes, unless it is a function or keypad key.
pub fn character(symbol: Keysym) -> Option<char> {
    symbol.key_char().filter(|_| !(0xfe00..=0xffff).contains(&symbol.raw()))
}

pub fn no_key_for(symbol: Keysym) -> Error {
    Error::NoSuchKey(format!("for keysym {:#x}", symbol.raw()))
}

/// Plans name buttons by X11's numbers on every system.
pub fn button_code(button: Button) -> u32 {
    match button {
        Button::Left => 1,
        Button::Middle => 2,
        Button::Right => 3,
        Button::Back => 8,
        _ => 9,
    }
}

pub struct Hands<D: Device> {
    device: D,
    /// At most one entry a code.
    keys: Vec<(Key, Stroke)>,
    buttons: Vec<Button>,
    /// For a system that does not tell of its locks: the code of each lock's key, and whether it is taken to be on.
    assumed_locks: HashMap<u32, bool>,
}

impl<D: Device> Hands<D> {
    pub fn new(device: D) -> Self {
        Self {
            device,
            keys: Vec::new(),
            buttons: Vec::new(),
            assumed_locks: HashMap::new(),
        }
    }

    /// Taps the lock's key if the lock is the other way. One that cannot be read is taken to start as it is wanted.
    fn set_lock(&mut self, lock: Lock, is_on: bool) -> Result<(), Error> {
        let symbol = match lock {
            Lock::Caps => Keysym::Caps_Lock,
            Lock::Num => Keysym::Num_Lock,
        };
        // A lock that is being turned off stays on until its key has come up.
        let stroke = self
            .device
            .find(symbol, Purpose::Label)
            .filter(|_| self.held(&[symbol]).is_empty());
        let Some(stroke) = stroke.filter(|stroke| !stroke.shift) else {
            return Ok(());
        };

        let assumed = self.assumed_locks.insert(stroke.code, is_on);
        if self.device.is_locked(lock).or(assumed) == Some(!is_on) {
            self.device.key(stroke, true)?;
            self.device.key(stroke, false)?;
        }
        Ok(())
    }

    /// The keys that are held, of those that bear these symbols.
    fn held(&mut self, symbols: &[Keysym]) -> Vec<Stroke> {
        let found = symbols
            .iter()
            .filter(|_| !self.keys.is_empty())
            .filter_map(|&it| self.device.find(it, Purpose::Label));
        found
            .filter(|found| self.keys.iter().any(|(_, held)| held.code == found.code))
            .collect()
    }

    fn stroke(&mut self, key: Key) -> Option<Stroke> {
        match key {
            Key::Symbol(symbol) => {
                let symbol = Keysym::new(symbol.0);
                match character(symbol).filter(|_| !self.held(SHORTCUT).is_empty()) {
                    // Shift is part of what Ctrl-Shift-T means, and Caps Lock is no part of Ctrl-C.
                    Some(letter) => self
                        .device
                        .find(Keysym::from_char(letter.to_lowercase().next()?), Purpose::Label),
                    None => self.device.find(symbol, Purpose::Text),
                }
            }
            Key::Labelled(symbol) => self.device.find(Keysym::new(symbol.0), Purpose::Label),
            Key::Code(code) => D::CODES.contains(&code).then_some(Stroke::of(code)),
            Key::Place(place) => self.device.code_at(place).map(Stroke::of),
            Key::Lock(_) => None,
        }
    }

    /// The modifiers that must go down (true) or come up while the key is pressed.
    fn changes(&mut self, key: Key, stroke: Stroke) -> Vec<(Stroke, bool)> {
        let written = if let Key::Symbol(symbol) = key {
            character(Keysym::new(symbol.0))
        } else {
            None
        };
        let is_exact = written.is_some_and(|it| it != ' ' && (!it.is_alphabetic() || self.held(SHORTCUT).is_empty()));
        let mut changes = Vec::new();
        for (symbols, is_needed) in [(SHIFT, stroke.shift), (ALT_GR, stroke.alt_gr)] {
            let held = self.held(symbols);
            let is_ours = is_needed && stroke.by_symbol.is_none();
            if is_ours && held.is_empty() {
                changes.extend(
                    self.device
                        .find(symbols[0], Purpose::Label)
                        .map(|modifier| (modifier, true)),
                );
            } else if !is_ours && is_exact {
                changes.extend(held.into_iter().map(|modifier| (modifier, false)));
            }
        }
        changes
    }

    fn press(&mut self, key: Key) -> Result<Option<u32>, Error> {
        if let Some(&(_, stroke)) = self.keys.iter().find(|(held, _)| *held == key) {
            let is_modifier = self
                .held(&[SHIFT, ALT_GR, SHORTCUT].concat())
                .iter()
                .any(|it| it.code == stroke.code);
            if is_modifier || !matches!(key, Key::Symbol(_) | Key::Place(_)) {
                return Ok(Some(stroke.code));
            }
        }

        let stroke = match (self.stroke(key), key) {
            (Some(stroke), _) => stroke,
            (None, Key::Symbol(symbol) | Key::Labelled(symbol)) => {
                return self.device.write(Keysym::new(symbol.0)).map(|()| None);
            }
            (None, Key::Code(code)) => return Err(Error::NoSuchKey(format!("with code {code}"))),
            (None, Key::Place(place)) => return Err(Error::NoSuchKey(format!("at place {place}"))),
            (None, Key::Lock(lock)) => return Err(Error::NoSuchKey(format!("for {lock:?} Lock"))),
        };

        if let Some(is_on) = self.assumed_locks.get_mut(&stroke.code) {
            *is_on = !*is_on;
        }

        // Two symbols can share a key, and it has to come up before it can go down again.
        self.release_where(|held| held.code == stroke.code)?;

        let changes = self.changes(key, stroke);
        changes
            .iter()
            .try_for_each(|&(modifier, is_down)| self.device.key(modifier, is_down))?;

        let mut pressed = self.device.key(stroke, true);

        // Under the restored modifiers it would repeat as another symbol; and those that the device adds would stay.
        let is_brief = (matches!(key, Key::Symbol(_)) && !changes.is_empty())
            || (stroke.by_symbol.is_some() && (stroke.shift || stroke.alt_gr));
        match pressed {
            Ok(()) if is_brief => pressed = self.device.key(stroke, false),
            Ok(()) => self.keys.push((key, stroke)),
            Err(_) => {}
        }

        changes
            .iter()
            .rev()
            .try_for_each(|&(modifier, is_down)| self.device.key(modifier, !is_down))?;

        pressed.map(|()| Some(stroke.code))
    }

    fn release(&mut self, key: Key) -> Result<Option<u32>, Error> {
        let held = self
            .keys
            .iter()
            .find(|(held, _)| *held == key)
            .map(|&(_, stroke)| stroke);
        // It may have been pressed under another name, or left down by a program that was killed.
        let Some(stroke) = held.or_else(|| {
            self.stroke(key)
                .filter(|_| matches!(key, Key::Labelled(_) | Key::Code(_)))
        }) else {
            return Ok(None);
        };

        if self.release_where(|held| held.code == stroke.code)? == 0 && self.device.is_down(stroke.code) {
            self.device.key(stroke, false)?;
        }

        Ok(Some(stroke.code))
    }

    /// Returns how many there were. One that fails does not keep the others down.
    fn release_where(&mut self, is_chosen: impl Fn(Stroke) -> bool) -> Result<usize, Error> {
        let chosen: Vec<_> = self.keys.extract_if(.., |&mut (_, stroke)| is_chosen(stroke)).collect();
        let released = chosen.iter().rev().map(|&(_, stroke)| self.device.key(stroke, false));
        released.fold(Ok(()), Result::and).map(|()| chosen.len())
    }
}

impl<D: Device> Controls for Hands<D> {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let layout = self.device.layout()?;
        layout
            .spot([x, y])
            .map_or(Ok(()), |spot| self.device.move_to(&layout, spot))
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        self.device.move_by(right, down)
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        // A compositor counts presses, and one too many would leave the button down.
        if self.buttons.contains(&button) == is_down {
            return Ok(());
        }
        self.buttons.retain(|&held| held != button);
        self.buttons.extend(is_down.then_some(button));
        self.device.button(button, is_down)
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        self.device.wheel(right, down)
    }

    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error> {
        match key {
            Key::Lock(lock) => self.set_lock(lock, is_down).map(|()| None),
            _ if is_down => self.press(key),
            _ => self.release(key),
        }
    }

    fn release_all(&mut self) -> Result<(), Error> {
        let keys = self.release_where(|_| true).map(drop);
        self.buttons
            .drain(..)
            .map(|button| self.device.button(button, false))
            .fold(keys, Result::and)
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        let point = self.device.pointer()?;
        Ok(self.device.layout()?.pixel(point).into())
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        self.device
            .layout()
            .map(|layout| (layout.bounds().width as u32, layout.bounds().height as u32))
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        Ok(self.stroke(key).map(|stroke| stroke.code))
    }

    fn button_code(&self, button: Button) -> u32 {
        button_code(button)
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        Ok(self.keys.iter().any(|(_, held)| held.code == code) || self.device.is_down(code))
    }
}

impl<D: Device> Drop for Hands<D> {
    fn drop(&mut self) {
        // If this fails the desktop has gone, and holds nothing.
        let _ = self.release_all().and_then(|()| self.device.pointer());
    }
}
