//! Implements [`Controls`] for any system that can press a key by its code.
//!
//! It chooses the key and the modifiers for a symbol, and remembers what is held.

mod device;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

pub use device::{InputDevice, KeyPurpose, KeyStroke};
use farhand_protocol::message::Button;
use xkeysym::Keysym;

use crate::{Controls, Error, Key, Lock};

const SHIFT: &[Keysym] = &[Keysym::Shift_L, Keysym::Shift_R];
const ALT_GR: &[Keysym] = &[Keysym::ISO_Level3_Shift];
const SHORTCUT_MODIFIERS: &[Keysym] = &[
    Keysym::Control_L,
    Keysym::Control_R,
    Keysym::Alt_L,
    Keysym::Alt_R,
    Keysym::Super_L,
    Keysym::Super_R,
];

pub struct KeyMapper<D: InputDevice> {
    device: D,
    /// The held keys, in the order in which they were pressed. There is at most one entry for each code.
    held_keys: Vec<(Key, KeyStroke)>,
    held_buttons: Vec<Button>,
    /// For a system that does not report its locks: by the code of a lock's key, whether it is assumed to be on.
    assumed_locks: HashMap<u32, bool>,
}

/// A modifier that must go down or come up while another key is pressed.
struct ModifierChange {
    modifier: KeyStroke,
    is_down: bool,
}

impl<D: InputDevice> KeyMapper<D> {
    pub fn new(device: D) -> Self {
        Self {
            device,
            held_keys: Vec::new(),
            held_buttons: Vec::new(),
            assumed_locks: HashMap::new(),
        }
    }

    fn press(&mut self, key: Key) -> Result<Option<u32>, Error> {
        if let Some(stroke) = self.held_stroke(key) {
            let repeats = matches!(key, Key::Symbol(_) | Key::Place(_)) && !self.is_held_modifier(stroke.code);
            if !repeats {
                return Ok(Some(stroke.code));
            }
        }

        let Some(stroke) = self.find_stroke(key) else {
            self.device.type_symbol(symbol_of_missing_key(key)?)?;
            return Ok(None);
        };

        if let Some(is_on) = self.assumed_locks.get_mut(&stroke.code) {
            *is_on = !*is_on;
        }

        // Two symbols can share a key, which has to come up before it can go down again.
        self.release_where(|held| held.code == stroke.code)?;
        self.press_with_modifiers(key, stroke)?;
        Ok(Some(stroke.code))
    }

    /// Sets the modifiers that `stroke` needs, presses the key, and restores the modifiers, even if the press fails.
    fn press_with_modifiers(&mut self, key: Key, stroke: KeyStroke) -> Result<(), Error> {
        let changes = self.modifier_changes(key, stroke);
        for change in &changes {
            self.device.key(change.modifier, change.is_down)?;
        }

        // In two cases the key must not stay down. Under the restored modifiers it would repeat as another symbol, and
        // modifiers that the device adds itself would stay down with it.
        let would_change_symbol = matches!(key, Key::Symbol(_)) && !changes.is_empty();
        let device_adds_modifiers = stroke.by_symbol.is_some() && (stroke.shift || stroke.alt_gr);

        let mut result = self.device.key(stroke, true);
        if result.is_ok() {
            if would_change_symbol || device_adds_modifiers {
                result = self.device.key(stroke, false);
            } else {
                self.held_keys.push((key, stroke));
            }
        }

        for change in changes.iter().rev() {
            self.device.key(change.modifier, !change.is_down)?;
        }
        result
    }

    fn modifier_changes(&mut self, key: Key, stroke: KeyStroke) -> Vec<ModifierChange> {
        let must_lift_others = self.needs_exact_modifiers(key);
        let mut changes = Vec::new();

        for (symbols, is_needed) in [(SHIFT, stroke.shift), (ALT_GR, stroke.alt_gr)] {
            let held = self.held_among(symbols);
            let must_be_held = is_needed && stroke.by_symbol.is_none();

            if must_be_held && held.is_empty() {
                if let Some(modifier) = self.device.find_key(symbols[0], KeyPurpose::Label) {
                    changes.push(ModifierChange {
                        modifier,
                        is_down: true,
                    });
                }
            } else if !must_be_held && must_lift_others {
                for modifier in held {
                    changes.push(ModifierChange {
                        modifier,
                        is_down: false,
                    });
                }
            }
        }
        changes
    }

    /// Whether a held Shift or AltGr would make `key` type the wrong character. They do no harm to a space, and are
    /// part of a shortcut with a letter.
    fn needs_exact_modifiers(&mut self, key: Key) -> bool {
        let Key::Symbol(symbol) = key else {
            return false;
        };

        match character(Keysym::new(symbol.0)) {
            None | Some(' ') => false,
            Some(typed) => !(typed.is_alphabetic() && self.is_in_shortcut()),
        }
    }

    fn release(&mut self, key: Key) -> Result<Option<u32>, Error> {
        let stroke = match (self.held_stroke(key), key) {
            (Some(stroke), _) => Some(stroke),
            // It may have been pressed under another name, or left down by a program that was killed.
            (None, Key::Labelled(_) | Key::Code(_)) => self.find_stroke(key),
            (None, Key::Symbol(_) | Key::Place(_) | Key::Lock(_)) => None,
        };
        let Some(stroke) = stroke else {
            return Ok(None);
        };

        let released_count = self.release_where(|held| held.code == stroke.code)?;
        if released_count == 0 && self.device.is_down(stroke.code) {
            self.device.key(stroke, false)?;
        }
        Ok(Some(stroke.code))
    }

    /// Releases the held keys that match, and returns how many there were. One failure does not keep the others down.
    fn release_where(&mut self, matches: impl Fn(KeyStroke) -> bool) -> Result<usize, Error> {
        let released: Vec<_> = self
            .held_keys
            .extract_if(.., |&mut (_, stroke)| matches(stroke))
            .collect();

        let mut result = Ok(());
        for &(_, stroke) in released.iter().rev() {
            result = result.and(self.device.key(stroke, false));
        }
        result.map(|()| released.len())
    }

    /// Taps the lock's key if the lock is in the other state. If the system does not report the state, the lock is
    /// assumed to start in the state that is first asked for.
    fn set_lock(&mut self, lock: Lock, is_on: bool) -> Result<(), Error> {
        let symbol = match lock {
            Lock::Caps => Keysym::Caps_Lock,
            Lock::Num => Keysym::Num_Lock,
        };
        let Some(stroke) = self.device.find_key(symbol, KeyPurpose::Label) else {
            return Ok(());
        };

        // While its key is held, a lock that is being turned off still reads as on.
        if stroke.shift || self.is_held(stroke.code) {
            return Ok(());
        }

        let assumed = self.assumed_locks.insert(stroke.code, is_on);
        if self.device.is_locked(lock).or(assumed) == Some(!is_on) {
            self.device.key(stroke, true)?;
            self.device.key(stroke, false)?;
        }
        Ok(())
    }

    fn find_stroke(&mut self, key: Key) -> Option<KeyStroke> {
        match key {
            Key::Symbol(symbol) => self.find_symbol(Keysym::new(symbol.0)),
            Key::Labelled(symbol) => self.device.find_key(Keysym::new(symbol.0), KeyPurpose::Label),
            Key::Code(code) => D::CODES.contains(&code).then_some(KeyStroke::of(code)),
            Key::Place(place) => self.device.code_at(place).map(KeyStroke::of),
            Key::Lock(_) => None,
        }
    }

    fn find_symbol(&mut self, symbol: Keysym) -> Option<KeyStroke> {
        // A shortcut goes by the key's label: Shift is part of Ctrl-Shift-T, and Caps Lock is no part of Ctrl-C.
        if let Some(letter) = character(symbol)
            && self.is_in_shortcut()
        {
            let label = Keysym::from_char(letter.to_lowercase().next()?);
            return self.device.find_key(label, KeyPurpose::Label);
        }

        self.device.find_key(symbol, KeyPurpose::Text)
    }

    fn held_stroke(&self, key: Key) -> Option<KeyStroke> {
        let &(_, stroke) = self.held_keys.iter().find(|(held, _)| *held == key)?;
        Some(stroke)
    }

    fn is_held(&self, code: u32) -> bool {
        self.held_keys.iter().any(|(_, held)| held.code == code)
    }

    /// The held keys that are labelled with one of `symbols`.
    fn held_among(&mut self, symbols: &[Keysym]) -> Vec<KeyStroke> {
        let mut held = Vec::new();
        if self.held_keys.is_empty() {
            return held;
        }

        for &symbol in symbols {
            if let Some(stroke) = self.device.find_key(symbol, KeyPurpose::Label)
                && self.is_held(stroke.code)
            {
                held.push(stroke);
            }
        }
        held
    }

    fn is_held_modifier(&mut self, code: u32) -> bool {
        let modifiers = self.held_among(&[SHIFT, ALT_GR, SHORTCUT_MODIFIERS].concat());
        modifiers.iter().any(|modifier| modifier.code == code)
    }

    fn is_in_shortcut(&mut self) -> bool {
        !self.held_among(SHORTCUT_MODIFIERS).is_empty()
    }
}

impl<D: InputDevice> Controls for KeyMapper<D> {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        let layout = self.device.layout()?;
        match layout.locate([x, y]) {
            Some(target) => self.device.move_to(&layout, target),
            None => Ok(()),
        }
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        self.device.move_by(right, down)
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        // A compositor counts presses, and one too many would leave the button down.
        if self.held_buttons.contains(&button) == is_down {
            return Ok(());
        }

        if is_down {
            self.held_buttons.push(button);
        } else {
            self.held_buttons.retain(|&held| held != button);
        }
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
        // Everything is tried, and the first error is returned.
        let mut result = self.release_where(|_| true).map(drop);
        for button in self.held_buttons.drain(..) {
            result = result.and(self.device.button(button, false));
        }
        result
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        let point = self.device.pointer()?;
        Ok(self.device.layout()?.pixel(point).into())
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        let bounds = self.device.layout()?.bounds();
        Ok((bounds.width as u32, bounds.height as u32))
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        Ok(self.find_stroke(key).map(|stroke| stroke.code))
    }

    fn button_code(&self, button: Button) -> u32 {
        button_code(button)
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        Ok(self.is_held(code) || self.device.is_down(code))
    }
}

impl<D: InputDevice> Drop for KeyMapper<D> {
    fn drop(&mut self) {
        // An error means that the desktop has gone, and so holds nothing. Asking for the pointer waits for the
        // releases.
        if self.release_all().is_ok() {
            let _ = self.device.pointer();
        }
    }
}

/// The character that a symbol types, unless it is a function key or a keypad key.
pub fn character(symbol: Keysym) -> Option<char> {
    let is_function_key = (0xfe00..=0xffff).contains(&symbol.raw());
    if is_function_key { None } else { symbol.key_char() }
}

/// Returns a test for keysyms that mean the same as `symbol`. Many characters have a legacy keysym and a Unicode one.
#[cfg(target_os = "linux")]
pub fn equivalent_to(symbol: Keysym) -> impl Fn(Keysym) -> bool + Copy {
    let wanted = character(symbol);
    move |other| other == symbol || (wanted.is_some() && character(other) == wanted)
}

/// For a key that the layout lacks, the symbol to type by other means. A key that has no symbol is an error.
pub fn symbol_of_missing_key(key: Key) -> Result<Keysym, Error> {
    match key {
        Key::Symbol(symbol) | Key::Labelled(symbol) => Ok(Keysym::new(symbol.0)),
        Key::Code(code) => Err(Error::NoSuchKey(format!("with code {code}"))),
        Key::Place(place) => Err(Error::NoSuchKey(format!("at place {place}"))),
        Key::Lock(lock) => Err(Error::NoSuchKey(format!("for {lock:?} Lock"))),
    }
}

pub fn no_key_for(symbol: Keysym) -> Error {
    Error::NoSuchKey(format!("for keysym {:#x}", symbol.raw()))
}

/// A button's number in X11. Plans use these numbers on every system.
pub fn button_code(button: Button) -> u32 {
    match button {
        Button::Left => 1,
        Button::Middle => 2,
        Button::Right => 3,
        Button::Back => 8,
        _ => 9,
    }
}
