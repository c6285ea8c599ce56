//! Presses the keys for symbols, and remembers which are held.
//!
//! For a symbol that the layout lacks, it borrows an unused key code and maps the symbol to that.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use x11rb::protocol::xkb::{self, ConnectionExt as _};
use x11rb::protocol::xproto::{
    AutoRepeatMode, ChangeKeyboardControlAux, ConnectionExt as _, KEY_PRESS_EVENT, KEY_RELEASE_EVENT, ModMask,
};
use xkeysym::Keysym;

use super::connection::Display;
use super::keymap::{CAPS_LOCK, CODE_OFFSET, Keymap, LEVEL_3, NUM_LOCK, SHIFT, X11Stroke, lock_mask};
use super::ping;
use crate::common::key_mapper::{character, no_key_for, symbol_of_missing_key};
use crate::{Error, Key, KeyboardState, Lock};

/// A borrowed code keeps its symbol for this long after a press, because programs look it up only when they handle the
/// event.
const LOOKUP_TIME: Duration = Duration::from_millis(150);
/// How many unused codes are left for other viewers and plans.
const RESERVED_CODES: usize = 4;

pub struct Keyboard {
    /// The held keys and their codes. There is at most one entry for each code.
    held: Vec<(Key, u8)>,
    /// The borrowed codes and when each was last pressed, the least recent first.
    borrowed: VecDeque<(u8, Instant)>,
    /// When the focused program was last waited for.
    pinged_at: Instant,
    /// A mask of the locks that have been set through this keyboard.
    changed_locks: u16,
    /// A mask of those of them that were on before they were first set.
    original_locks: u16,
}

impl Keyboard {
    pub fn new(display: &Display) -> Result<Self, Error> {
        display.connection.xkb_use_extension(1, 0)?.reply()?;
        Ok(Self {
            held: Vec::new(),
            borrowed: VecDeque::new(),
            pinged_at: Instant::now(),
            changed_locks: 0,
            original_locks: 0,
        })
    }

    /// Presses a key, and returns its code.
    pub fn press(&mut self, display: &Display, key: Key) -> Result<u8, Error> {
        let keymap = Keymap::fetch(display)?;

        // The server would keep repeating a key whose release is delayed on the network. So the sender repeats it, by
        // pressing it again.
        let is_repeated_by_sender = |code| matches!(key, Key::Symbol(_) | Key::Place(_)) && keymap.repeats(code);
        if let Some(code) = self.held_code(key)
            && !is_repeated_by_sender(code)
        {
            return Ok(code);
        }

        let stroke = self.find_or_borrow(display, &keymap, key)?;
        self.note_press(stroke.code);

        // Two symbols can share a key, which has to come up before it can go down again.
        self.release_where(display, |code| code == stroke.code)?;

        self.set_modifiers(display, &keymap, stroke, Phase::BeforePress)?;
        if is_repeated_by_sender(stroke.code) {
            press_without_repeat(display, stroke.code)?;
        } else {
            inject_key(display, stroke.code, true)?;
        }

        if stroke.changes_state() && matches!(key, Key::Symbol(_)) {
            // The key is released at once. Under the restored modifiers, it would come up as another symbol.
            inject_key(display, stroke.code, false)?;
        } else {
            self.held.push((key, stroke.code));
        }

        self.set_modifiers(display, &keymap, stroke, Phase::AfterPress)?;
        Ok(stroke.code)
    }

    /// Releases a key, and returns its code if it has one.
    pub fn release(&mut self, display: &Display, key: Key) -> Result<Option<u8>, Error> {
        let code = match self.held_code(key) {
            Some(code) => Some(code),
            None if matches!(key, Key::Symbol(_) | Key::Place(_)) => None,
            // It may have been pressed under another name, or left down by a program that was killed.
            None => code_of(display, key)?,
        };

        if let Some(code) = code {
            self.held.retain(|&(_, held)| held != code);
            inject_key(display, code, false)?;
        }
        Ok(code)
    }

    pub fn release_all(&mut self, display: &Display) -> Result<(), Error> {
        self.release_where(display, |_| true)
    }

    /// Turns a lock on or off, until [`Self::restore`] is called.
    pub fn set_lock(&mut self, display: &Display, lock: Lock, is_on: bool) -> Result<(), Error> {
        let mask = lock_mask(lock);
        if self.changed_locks & mask == 0 {
            let state = display
                .connection
                .xkb_get_state(xkb::ID::USE_CORE_KBD.into())?
                .reply()?;
            self.original_locks |= u16::from(state.locked_mods) & mask;
            self.changed_locks |= mask;
        }

        set_lock_state(display, mask, if is_on { mask } else { 0 }, None)
    }

    /// Restores the locks that have been set, and unmaps the borrowed codes.
    pub fn restore(&mut self, display: &Display) -> Result<(), Error> {
        if self.changed_locks != 0 {
            set_lock_state(display, self.changed_locks, self.original_locks, None)?;
        }

        while let Some(code) = self.reclaim_oldest(display)? {
            display.connection.change_keyboard_mapping(1, code, 2, &[0; 2])?;
        }
        Ok(())
    }

    fn held_code(&self, key: Key) -> Option<u8> {
        let &(_, code) = self.held.iter().find(|(held, _)| *held == key)?;
        Some(code)
    }

    fn release_where(&mut self, display: &Display, matches: impl Fn(u8) -> bool) -> Result<(), Error> {
        for (_, code) in self.held.extract_if(.., |&mut (_, code)| matches(code)) {
            inject_key(display, code, false)?;
        }
        Ok(())
    }

    /// Before a press, sets the modifiers, the locks and the layout to what `stroke` needs. After it, restores them.
    fn set_modifiers(&self, display: &Display, keymap: &Keymap, stroke: X11Stroke, phase: Phase) -> Result<(), Error> {
        let is_before = phase == Phase::BeforePress;

        for modifier in [SHIFT, LEVEL_3] {
            if stroke.add & modifier != 0
                && let Some(code) = keymap.modifier_code(modifier)
            {
                inject_key(display, code, is_before)?;
            }
        }

        for &(_, code) in &self.held {
            if stroke.remove & keymap.modifier_of(code) != 0 {
                inject_key(display, code, !is_before)?;
            }
        }

        if stroke.toggle == 0 && stroke.group.is_none() {
            return Ok(());
        }
        if is_before {
            set_lock_state(display, stroke.toggle, !keymap.locks, stroke.group)
        } else {
            let original_group = stroke.group.map(|_| keymap.locked_group);
            set_lock_state(display, stroke.toggle, keymap.locks, original_group)
        }
    }

    fn find_or_borrow(&mut self, display: &Display, keymap: &Keymap, key: Key) -> Result<X11Stroke, Error> {
        if let Some(stroke) = find_stroke(keymap, key) {
            return Ok(stroke);
        }

        let code = self.borrow_code(display, keymap, symbol_of_missing_key(key)?)?;
        let new_keymap = Keymap::fetch(display)?;
        Ok(find_stroke(&new_keymap, key).unwrap_or(X11Stroke::of(code)))
    }

    /// Maps `symbol` to an unused code, or else to the borrowed code that was pressed longest ago. Returns that code.
    fn borrow_code(&mut self, display: &Display, keymap: &Keymap, symbol: Keysym) -> Result<u8, Error> {
        let code = match keymap.unused_codes().nth(self.borrowed.len().min(RESERVED_CODES)) {
            Some(code) => code,
            None => self.reclaim_oldest(display)?.ok_or_else(|| no_key_for(symbol))?,
        };

        let levels = both_cases(symbol).unwrap_or([symbol; 2]).map(Keysym::raw);
        display.connection.change_keyboard_mapping(1, code, 2, &levels)?;

        self.borrowed.push_back((code, Instant::now()));
        Ok(code)
    }

    /// If `code` is borrowed, makes it the last to be reclaimed.
    fn note_press(&mut self, code: u8) {
        if let Some(index) = self.borrowed.iter().position(|&(borrowed, _)| borrowed == code) {
            self.borrowed.remove(index);
            self.borrowed.push_back((code, Instant::now()));
        }
    }

    /// Takes back the borrowed code that was pressed longest ago, once the focused program has had time to look it up.
    fn reclaim_oldest(&mut self, display: &Display) -> Result<Option<u8>, Error> {
        let Some((code, pressed_at)) = self.borrowed.pop_front() else {
            return Ok(None);
        };

        if pressed_at > self.pinged_at {
            self.pinged_at = Instant::now();
            ping::wait_for_focused(display)?;
        }

        std::thread::sleep(LOOKUP_TIME.saturating_sub(pressed_at.elapsed()));
        Ok(Some(code))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    BeforePress,
    AfterPress,
}

pub fn read_state(display: &Display) -> Result<KeyboardState, Error> {
    display.connection.xkb_use_extension(1, 0)?.reply()?;

    let keymap = Keymap::fetch(display)?;
    Ok(KeyboardState {
        caps_lock: keymap.locks & CAPS_LOCK != 0,
        num_lock: keymap.locks & NUM_LOCK != 0,
        is_latin: keymap.is_latin(),
    })
}

pub fn code_of(display: &Display, key: Key) -> Result<Option<u8>, Error> {
    let keymap = Keymap::fetch(display)?;
    Ok(match (find_stroke(&keymap, key), key) {
        (Some(stroke), _) => Some(stroke.code),
        (None, Key::Labelled(symbol)) => keymap.qwerty_fallback(Keysym::new(symbol.0)),
        (None, _) => None,
    })
}

fn find_stroke(keymap: &Keymap, key: Key) -> Option<X11Stroke> {
    let code = match key {
        Key::Symbol(symbol) => return keymap.for_symbol(Keysym::new(symbol.0)),
        Key::Labelled(symbol) => return keymap.for_label(Keysym::new(symbol.0)),
        Key::Code(code) => code,
        Key::Place(place) => u32::from(place) + u32::from(CODE_OFFSET),
        Key::Lock(_) => return None,
    };

    let code = u8::try_from(code).ok()?;
    (code >= CODE_OFFSET).then_some(X11Stroke::of(code))
}

/// A letter's lower and upper case, so that Shift works on a borrowed key as on any other.
fn both_cases(symbol: Keysym) -> Option<[Keysym; 2]> {
    let letter = character(symbol)?;
    let lower: char = letter.to_lowercase().to_string().parse().ok()?;
    let upper: char = letter.to_uppercase().to_string().parse().ok()?;
    let is_pair = lower != upper && upper.to_lowercase().eq([lower]) && lower.to_uppercase().eq([upper]);
    let symbol_of = |case| {
        if case == letter {
            symbol
        } else {
            Keysym::from_char(case)
        }
    };

    (is_pair && [lower, upper].contains(&letter)).then(|| [lower, upper].map(symbol_of))
}

/// Sets the locks in `mask` to their values in `locks`. Switches to the layout `group`, if one is given.
fn set_lock_state(display: &Display, mask: u16, locks: u16, group: Option<u8>) -> Result<(), Error> {
    display.connection.xkb_latch_lock_state(
        xkb::ID::USE_CORE_KBD.into(),
        mask.into(),
        (locks & mask).into(),
        group.is_some(),
        group.unwrap_or(0).into(),
        ModMask::default(),
        false,
        0,
    )?;
    Ok(())
}

/// The server decides as a key goes down whether it will repeat, so the setting can be restored at once.
fn press_without_repeat(display: &Display, code: u8) -> Result<(), Error> {
    let set_repeat = |mode| {
        let control = ChangeKeyboardControlAux::new()
            .key(u32::from(code))
            .auto_repeat_mode(mode);
        display.connection.change_keyboard_control(&control).map(drop)
    };

    set_repeat(AutoRepeatMode::OFF)?;
    inject_key(display, code, true)?;
    Ok(set_repeat(AutoRepeatMode::ON)?)
}

fn inject_key(display: &Display, code: u8, is_down: bool) -> Result<(), Error> {
    display.inject(if is_down { KEY_PRESS_EVENT } else { KEY_RELEASE_EVENT }, code)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_letter_with_exactly_two_cases_gets_both() {
        assert_eq!(both_cases(Keysym::A), Some([Keysym::a, Keysym::A]));
        for character in ['ß', 'ς', 'ǅ', '7', '中'] {
            assert_eq!(both_cases(Keysym::from_char(character)), None, "{character}");
        }
    }
}
