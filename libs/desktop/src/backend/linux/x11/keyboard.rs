//! Presses keys by what they mean, and remembers which are held.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use x11rb::protocol::xkb::{self, ConnectionExt as _};
use x11rb::protocol::xproto::{
    AutoRepeatMode, ChangeKeyboardControlAux, ConnectionExt as _, KEY_PRESS_EVENT, KEY_RELEASE_EVENT, ModMask,
};
use xkeysym::Keysym;

use super::keymap::{CAPS_LOCK, Keymap, LEVEL_3, NUM_LOCK, SHIFT, Stroke, lock_mask};
use super::{Display, ping};
use crate::hands::{character, no_key_for};
use crate::{Error, Key, KeyboardState, Lock};

/// Programs look up what a code means when they get round to its event, so a borrowed one must keep its meaning a while.
const LOOKUP_TIME: Duration = Duration::from_millis(150);

/// How many unused codes are left for other viewers and plans.
const RESERVE: usize = 4;

pub struct Keyboard {
    /// At most one entry a code.
    held: Vec<(Key, u8)>,
    /// Unused codes that were given symbols the layout lacks, the least recently pressed first.
    borrowed: VecDeque<(u8, Instant)>,
    /// When the focused program was last waited for.
    pinged_at: Instant,
    /// The locks that have been set, and those that were on before the first was.
    set_locks: u16,
    own_locks: u16,
}

impl Keyboard {
    pub fn new(display: &Display) -> Result<Self, Error> {
        display.connection.xkb_use_extension(1, 0)?.reply()?;
        Ok(Self {
            held: Vec::new(),
            borrowed: VecDeque::new(),
            pinged_at: Instant::now(),
            set_locks: 0,
            own_locks: 0,
        })
    }

    pub fn state(display: &Display) -> Result<KeyboardState, Error> {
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
        Ok(match (stroke(&keymap, key), key) {
            (Some(stroke), _) => Some(stroke.code),
            (None, Key::Labelled(symbol)) => keymap.latin_stand_in(Keysym::new(symbol.0)),
            (None, _) => None,
        })
    }

    /// The lock stays so until [`Self::restore`].
    pub fn set_lock(&mut self, display: &Display, lock: Lock, is_on: bool) -> Result<(), Error> {
        let mask = lock_mask(lock);
        if self.set_locks & mask == 0 {
            let state = display
                .connection
                .xkb_get_state(xkb::ID::USE_CORE_KBD.into())?
                .reply()?;
            self.own_locks |= u16::from(state.locked_mods) & mask;
            self.set_locks |= mask;
        }

        lock_state(display, mask, if is_on { mask } else { 0 }, None)
    }

    pub fn press(&mut self, display: &Display, key: Key) -> Result<u8, Error> {
        // The server would go on repeating a key whose release is held up on the way, so the sender does the repeating.
        let keymap = Keymap::fetch(display)?;
        let is_repeated_by_sender = matches!(key, Key::Symbol(_) | Key::Place(_));
        if let Some(&(_, code)) = self.held.iter().find(|(held, _)| *held == key)
            && !(is_repeated_by_sender && keymap.repeats(code))
        {
            return Ok(code);
        }

        let stroke = match (stroke(&keymap, key), key) {
            (Some(stroke), _) => stroke,
            (None, Key::Symbol(symbol) | Key::Labelled(symbol)) => {
                let code = self.borrow(display, &keymap, Keysym::new(symbol.0))?;
                stroke(&Keymap::fetch(display)?, key).unwrap_or(Stroke {
                    code,
                    ..Stroke::default()
                })
            }
            (None, Key::Code(code)) => return Err(Error::NoSuchKey(format!("with code {code}"))),
            (None, Key::Place(place)) => return Err(Error::NoSuchKey(format!("at place {place}"))),
            (None, Key::Lock(lock)) => return Err(Error::NoSuchKey(format!("for {lock:?} Lock"))),
        };

        if let Some(index) = self.borrowed.iter().position(|&(code, _)| code == stroke.code) {
            self.borrowed.remove(index);
            self.borrowed.push_back((stroke.code, Instant::now()));
        }

        // Two symbols can share a key, and it has to come up before it can go down again.
        self.release_where(display, |code| code == stroke.code)?;
        self.set_modifiers(display, &keymap, stroke, true)?;
        if is_repeated_by_sender && keymap.repeats(stroke.code) {
            press_without_repeat(display, stroke.code)?;
        } else {
            fake(display, stroke.code, true)?;
        }

        let changes_state = stroke.add | stroke.remove | stroke.toggle != 0 || stroke.group.is_some();
        if !changes_state || !matches!(key, Key::Symbol(_)) {
            self.held.push((key, stroke.code));
        } else {
            // Under the restored modifiers, it would come up as another symbol.
            fake(display, stroke.code, false)?;
        }

        self.set_modifiers(display, &keymap, stroke, false)?;
        Ok(stroke.code)
    }

    /// Brings the modifiers and the layout to what `stroke` needs, or back.
    fn set_modifiers(&self, display: &Display, keymap: &Keymap, stroke: Stroke, is_before: bool) -> Result<(), Error> {
        let added = [SHIFT, LEVEL_3]
            .into_iter()
            .filter(|modifier| stroke.add & modifier != 0);
        added
            .filter_map(|modifier| keymap.modifier_code(modifier))
            .try_for_each(|code| fake(display, code, is_before))?;

        let mut removed = self
            .held
            .iter()
            .filter(|&&(_, code)| stroke.remove & keymap.modifier_of(code) != 0);
        removed.try_for_each(|&(_, code)| fake(display, code, !is_before))?;
        if stroke.toggle != 0 || stroke.group.is_some() {
            let locks = if is_before { !keymap.locks } else { keymap.locks };
            let group = stroke
                .group
                .map(|group| if is_before { group } else { keymap.locked_group });
            lock_state(display, stroke.toggle, locks, group)?;
        }
        Ok(())
    }

    pub fn release(&mut self, display: &Display, key: Key) -> Result<Option<u8>, Error> {
        let code = match self.held.iter().find(|(held, _)| *held == key) {
            Some(&(_, code)) => Some(code),
            None if matches!(key, Key::Symbol(_) | Key::Place(_)) => None,
            // It may have been pressed under another name, or left down by a program that was killed.
            None => Self::code_of(display, key)?,
        };

        self.held.retain(|&(_, held)| Some(held) != code);
        code.map(|code| fake(display, code, false)).transpose()?;
        Ok(code)
    }

    pub fn release_all(&mut self, display: &Display) -> Result<(), Error> {
        self.release_where(display, |_| true)
    }

    fn release_where(&mut self, display: &Display, chosen: impl Fn(u8) -> bool) -> Result<(), Error> {
        self.held
            .extract_if(.., |&mut (_, code)| chosen(code))
            .try_for_each(|(_, code)| fake(display, code, false))
    }

    /// Puts `symbol` on an unused key, and returns its code.
    fn borrow(&mut self, display: &Display, keymap: &Keymap, symbol: Keysym) -> Result<u8, Error> {
        let code = match keymap.unused_codes().nth(self.borrowed.len().min(RESERVE)) {
            Some(code) => code,
            None => self.reclaim(display)?.ok_or_else(|| no_key_for(symbol))?,
        };
        let levels = both_cases(symbol).unwrap_or([symbol; 2]);
        display
            .connection
            .change_keyboard_mapping(1, code, 2, &levels.map(Keysym::raw))?;

        self.borrowed.push_back((code, Instant::now()));
        Ok(code)
    }

    fn reclaim(&mut self, display: &Display) -> Result<Option<u8>, Error> {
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

    /// Puts back the locks that have been set, and gives back the borrowed codes.
    pub fn restore(&mut self, display: &Display) -> Result<(), Error> {
        if self.set_locks != 0 {
            lock_state(display, self.set_locks, self.own_locks, None)?;
        }
        while let Some(code) = self.reclaim(display)? {
            display.connection.change_keyboard_mapping(1, code, 2, &[0; 2])?;
        }
        Ok(())
    }
}

fn stroke(keymap: &Keymap, key: Key) -> Option<Stroke> {
    match key {
        Key::Symbol(symbol) => keymap.for_symbol(Keysym::new(symbol.0)),
        Key::Labelled(symbol) => keymap.for_label(Keysym::new(symbol.0)),
        Key::Code(code) => u8::try_from(code).ok().filter(|&code| code >= 8).map(|code| Stroke {
            code,
            ..Stroke::default()
        }),
        Key::Place(place) => stroke(keymap, Key::Code(u32::from(place) + 8)),
        Key::Lock(_) => None,
    }
}

/// A letter's small form and its capital, so that Shift does on a borrowed key what it does on any other.
fn both_cases(symbol: Keysym) -> Option<[Keysym; 2]> {
    let letter = character(symbol)?;
    let small: char = letter.to_lowercase().to_string().parse().ok()?;
    let capital: char = letter.to_uppercase().to_string().parse().ok()?;
    let is_pair = small != capital && capital.to_lowercase().eq([small]) && small.to_uppercase().eq([capital]);
    let symbol_of = |form| {
        if form == letter {
            symbol
        } else {
            Keysym::from_char(form)
        }
    };

    (is_pair && [small, capital].contains(&letter)).then(|| [small, capital].map(symbol_of))
}

/// Makes the locks in `mask` as they are in `locks`, and changes to the layout `group` if there is one.
fn lock_state(display: &Display, mask: u16, locks: u16, group: Option<u8>) -> Result<(), Error> {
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

/// The server decides as a key goes down whether it will repeat, so the setting can be put back at once.
fn press_without_repeat(display: &Display, code: u8) -> Result<(), Error> {
    let set_repeat = |mode| {
        let control = ChangeKeyboardControlAux::new()
            .key(u32::from(code))
            .auto_repeat_mode(mode);
        display.connection.change_keyboard_control(&control).map(drop)
    };

    set_repeat(AutoRepeatMode::OFF)?;
    fake(display, code, true)?;
    Ok(set_repeat(AutoRepeatMode::ON)?)
}

fn fake(display: &Display, code: u8, is_down: bool) -> Result<(), Error> {
    display.fake(if is_down { KEY_PRESS_EVENT } else { KEY_RELEASE_EVENT }, code)
}
