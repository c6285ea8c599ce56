//! Finds the key, and the modifiers, that give a symbol under the server's present layout.

use x11rb::protocol::xkb::{self, ConnectionExt as _, KeySymMap, KeyType, MapPart, VMod};
use x11rb::protocol::xproto::ConnectionExt as _;
use xkeysym::Keysym;

use super::Display;
use crate::hands::character;
use crate::{Error, Lock, qwerty};

pub const SHIFT: u16 = 1;
pub const CAPS_LOCK: u16 = 1 << 1;
pub const NUM_LOCK: u16 = 1 << 4;
/// AltGr, by the convention of every stock layout.
pub const LEVEL_3: u16 = 1 << 7;
/// Control, Alt and Super.
const SHORTCUT: u16 = (1 << 2) | (1 << 3) | (1 << 6);

/// A keymap holds up to this many layouts, which XKB calls groups.
const MAX_GROUPS: u8 = 4;

pub fn lock_mask(lock: Lock) -> u16 {
    match lock {
        Lock::Caps => CAPS_LOCK,
        Lock::Num => NUM_LOCK,
    }
}

/// The layout and the modifiers at one moment. It is fetched for each key, and so is never out of date.
pub struct Keymap {
    first_code: u8,
    keys: Vec<KeySymMap>,
    types: Vec<KeyType>,
    group: u8,
    pub locked_group: u8,
    pub modifiers: u16,
    /// Those of the modifiers that are locked.
    pub locks: u16,
    /// A bit for each code.
    repeating: [u8; 32],
}

/// A key, and the modifiers that must be on or off while it goes down, where they are not already.
#[derive(Clone, Copy, Default)]
pub struct Stroke {
    pub code: u8,
    pub add: u16,
    pub remove: u16,
    /// The locks that must be the other way.
    pub toggle: u16,
    /// The layout that must be in use, if that is not the present one.
    pub group: Option<u8>,
}

struct Found {
    code: u8,
    /// The modifiers that must be the other way.
    flip: u16,
    group: Option<u8>,
}

fn group_count(key: &KeySymMap) -> u8 {
    key.group_info & 0xf
}

impl Keymap {
    pub fn fetch(display: &Display) -> Result<Self, Error> {
        let x = &display.connection;
        let core = xkb::ID::USE_CORE_KBD.into();
        let whole = MapPart::KEY_TYPES | MapPart::KEY_SYMS;
        let none = MapPart::default();
        let map = x.xkb_get_map(
            core,
            whole,
            none,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            VMod::default(),
            0,
            0,
            0,
            0,
            0,
            0,
        )?;

        let state = x.xkb_get_state(core)?;
        let control = x.get_keyboard_control()?;
        let map = map.reply()?;
        let state = state.reply()?;
        let control = control.reply()?;
        Ok(Self {
            first_code: map.first_key_sym,
            keys: map.map.syms_rtrn.unwrap_or_default(),
            types: map.map.types_rtrn.unwrap_or_default(),
            group: state.group.into(),
            locked_group: state.locked_group.into(),
            modifiers: state.mods.into(),
            locks: state.locked_mods.into(),
            repeating: control.auto_repeats,
        })
    }

    /// Whether the key is one that repeats while it is held, as a modifier is not.
    pub fn repeats(&self, code: u8) -> bool {
        self.repeating[usize::from(code / 8)] & (1 << (code % 8)) != 0
    }

    /// The stroke that makes `symbol` appear, whatever is held or locked.
    pub fn for_symbol(&self, symbol: Keysym) -> Option<Stroke> {
        match character(symbol) {
            None if symbol.is_keypad_key() => self.for_keypad(symbol).or_else(|| self.for_label(symbol)),
            // Shift is part of what Shift-Tab and Ctrl-Shift-T mean, and Caps Lock is no part of Ctrl-C.
            None => self.for_label(symbol),
            Some(letter) if self.modifiers & SHORTCUT != 0 && letter.is_alphabetic() => {
                self.for_label(Keysym::from_char(letter.to_lowercase().next()?))
            }
            Some(_) => {
                let lock = self.caps_lock_against(symbol);
                let modifiers = self.modifiers & !lock & (SHIFT | CAPS_LOCK | NUM_LOCK | LEVEL_3);
                let Found { code, flip, group } = self.find(symbol, modifiers)?;
                let remove = flip & self.modifiers;

                // Shift Lock, for one, has no key that could be released.
                let toggle = lock | (remove & self.locks);
                Some(Stroke {
                    code,
                    add: flip & !self.modifiers,
                    remove,
                    toggle,
                    group,
                })
            }
        }
    }

    /// Num Lock may be out of step with the viewer's.
    fn for_keypad(&self, symbol: Keysym) -> Option<Stroke> {
        [0, NUM_LOCK].into_iter().find_map(|toggle| {
            let Found { code, flip, group } = self.find(symbol, (self.modifiers ^ toggle) & (SHIFT | NUM_LOCK))?;
            (flip == 0).then_some(Stroke {
                code,
                toggle,
                group,
                ..Stroke::default()
            })
        })
    }

    /// Caps Lock, if it is on and would be in the way. Shift cannot be trusted to undo it: programs capitalise letters
    /// by themselves, on keys for which the layout does not.
    pub fn caps_lock_against(&self, symbol: Keysym) -> u16 {
        let is_at_risk = character(symbol).is_some_and(char::is_lowercase);
        if is_at_risk { self.modifiers & CAPS_LOCK } else { 0 }
    }

    /// The stroke of the key that bears `symbol`. It removes no modifier.
    pub fn for_label(&self, symbol: Keysym) -> Option<Stroke> {
        let Found { code, flip, group } = self.find(symbol, self.modifiers & NUM_LOCK)?;
        Some(Stroke {
            code,
            add: flip & !self.modifiers,
            group,
            ..Stroke::default()
        })
    }

    /// Whether the layout in use has the Latin letters.
    pub fn is_latin(&self) -> bool {
        self.codes()
            .any(|(_, key)| self.symbol(key, self.group, 0) == Some(Keysym::a))
    }

    /// The key that stands for a Latin character in shortcuts, under a layout that has no such characters.
    pub fn latin_stand_in(&self, symbol: Keysym) -> Option<u8> {
        let (place, _) = qwerty::place_of(character(symbol)?).filter(|_| !self.is_latin())?;
        u8::try_from(place + 8).ok()
    }

    /// A key that gives `symbol` with the fewest changes to `modifiers`. The layout in use is searched first.
    fn find(&self, symbol: Keysym, modifiers: u16) -> Option<Found> {
        // Many characters have both an old keysym and a Unicode one.
        let wanted = character(symbol);
        let is_it = |found: Keysym| found == symbol || (wanted.is_some() && character(found) == wanted);
        let in_group = |group: u8| {
            [0, SHIFT, LEVEL_3, SHIFT | LEVEL_3].into_iter().find_map(|flip| {
                let (code, _) = self
                    .codes()
                    .find(|(_, key)| self.symbol(key, group, modifiers ^ flip).is_some_and(is_it))?;
                Some(Found {
                    code,
                    flip,
                    group: (group != self.group).then_some(group),
                })
            })
        };

        let groups = self.keys.iter().map(group_count).max().unwrap_or(0);

        // A layout that a held key selects cannot be overruled.
        let others = (0..groups).filter(|&group| group != self.group && self.group == self.locked_group);
        std::iter::once(self.group).chain(others).find_map(in_group)
    }

    fn codes(&self) -> impl Iterator<Item = (u8, &KeySymMap)> {
        (self.first_code..=u8::MAX).zip(&self.keys)
    }

    fn symbol(&self, key: &KeySymMap, group: u8, modifiers: u16) -> Option<Keysym> {
        let group = usize::from(group.checked_rem(group_count(key))?);
        let kind = self.types.get(usize::from(*key.kt_index.get(group)?))?;
        let relevant = modifiers & u16::from(kind.mods_mask);
        let entry = kind
            .map
            .iter()
            .find(|entry| entry.active && u16::from(entry.mods_mask) == relevant);
        let level = entry.map_or(0, |entry| usize::from(entry.level));
        key.syms
            .get(group * usize::from(key.width) + level)
            .copied()
            .map(Keysym::new)
    }

    /// The codes that no key uses. The lowest is left alone: toolkits take it for "no key".
    pub fn unused_codes(&self) -> impl Iterator<Item = u8> {
        self.codes()
            .skip(1)
            .filter(|(_, key)| key.syms.iter().all(|&symbol| symbol == 0))
            .map(|(code, _)| code)
    }

    /// The key that turns `modifier` on in every layout. The right Alt key, for one, is AltGr in only some.
    pub fn modifier_code(&self, modifier: u16) -> Option<u8> {
        let symbol = if modifier == SHIFT {
            Keysym::Shift_L
        } else {
            Keysym::ISO_Level3_Shift
        };
        let has_it_always = |key| (0..MAX_GROUPS).all(|group| self.symbol(key, group, 0) == Some(symbol));
        let lasting = self.codes().find(|&(_, key)| has_it_always(key)).map(|(code, _)| code);
        lasting.or_else(|| self.find(symbol, 0).map(|found| found.code))
    }

    /// The modifier, of those that choose a symbol, which the key with this code turns on.
    pub fn modifier_of(&self, code: u8) -> u16 {
        match self
            .codes()
            .find(|&(other, _)| other == code)
            .and_then(|(_, key)| self.symbol(key, self.group, 0))
        {
            Some(Keysym::Shift_L | Keysym::Shift_R) => SHIFT,
            Some(Keysym::ISO_Level3_Shift) => LEVEL_3,
            _ => 0,
        }
    }
}
