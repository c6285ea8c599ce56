//! Finds the key, and the modifiers, that type a symbol under the server's current layout.

use x11rb::protocol::xkb::{self, ConnectionExt as _, KeySymMap, KeyType, MapPart, VMod};
use x11rb::protocol::xproto::ConnectionExt as _;
use xkeysym::Keysym;

use super::connection::{Display, has_key_bit};
use crate::common::key_mapper::{character, equivalent_to};
use crate::{Error, Lock, qwerty};

/// A key's code is its place plus this offset, which is also the lowest valid code.
pub const CODE_OFFSET: u8 = 8;

// The masks of the modifiers.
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
    /// A bit for each code, which is set if that key auto-repeats.
    repeating: [u8; 32],
}

/// A key, and how the keyboard's state must change while it goes down.
#[derive(Clone, Copy, Default)]
pub struct X11Stroke {
    pub code: u8,
    /// The modifiers that must be turned on.
    pub add: u16,
    /// The modifiers that must be turned off.
    pub remove: u16,
    /// The locks that must be inverted.
    pub toggle: u16,
    /// The layout that must be active, if that is not the current one.
    pub group: Option<u8>,
}

impl X11Stroke {
    /// A key that needs no change of state.
    pub fn of(code: u8) -> Self {
        Self {
            code,
            ..Self::default()
        }
    }

    pub fn changes_state(self) -> bool {
        self.add != 0 || self.remove != 0 || self.toggle != 0 || self.group.is_some()
    }
}

struct KeyMatch {
    code: u8,
    /// The modifiers that must be inverted.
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

        // The three requests are sent before the first reply is awaited, which saves round trips.
        #[rustfmt::skip]
        let map = x.xkb_get_map(core, whole, none, 0, 0, 0, 0, 0, 0, 0, 0, VMod::default(), 0, 0, 0, 0, 0, 0)?;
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

    /// Whether the key auto-repeats while it is held. Modifiers do not.
    pub fn repeats(&self, code: u8) -> bool {
        has_key_bit(&self.repeating, code)
    }

    /// The stroke that types `symbol`, whatever is held or locked.
    pub fn for_symbol(&self, symbol: Keysym) -> Option<X11Stroke> {
        match character(symbol) {
            None if symbol.is_keypad_key() => self.for_keypad(symbol).or_else(|| self.for_label(symbol)),
            // Shift is part of what Shift-Tab and Ctrl-Shift-T mean, and Caps Lock is no part of Ctrl-C.
            None => self.for_label(symbol),
            Some(letter) if self.modifiers & SHORTCUT != 0 && letter.is_alphabetic() => {
                self.for_label(Keysym::from_char(letter.to_lowercase().next()?))
            }
            Some(_) => self.for_character(symbol),
        }
    }

    fn for_character(&self, symbol: Keysym) -> Option<X11Stroke> {
        let caps_lock = self.interfering_caps_lock(symbol);
        let modifiers = self.modifiers & !caps_lock & (SHIFT | CAPS_LOCK | NUM_LOCK | LEVEL_3);
        let KeyMatch { code, flip, group } = self.find(symbol, modifiers)?;

        let remove = flip & self.modifiers;
        Some(X11Stroke {
            code,
            add: flip & !self.modifiers,
            remove,
            // A locked modifier, such as Shift Lock, has no key that could be released.
            toggle: caps_lock | (remove & self.locks),
            group,
        })
    }

    /// Num Lock may differ from the viewer's, so it is inverted if the symbol needs that.
    fn for_keypad(&self, symbol: Keysym) -> Option<X11Stroke> {
        [0, NUM_LOCK].into_iter().find_map(|toggle| {
            let KeyMatch { code, flip, group } = self.find(symbol, (self.modifiers ^ toggle) & (SHIFT | NUM_LOCK))?;
            (flip == 0).then_some(X11Stroke {
                code,
                toggle,
                group,
                ..X11Stroke::default()
            })
        })
    }

    /// The mask of Caps Lock if it is on and would change `symbol`, or else 0. Shift cannot be trusted to undo it,
    /// because programs capitalise letters by themselves, even on keys for which the layout does not.
    fn interfering_caps_lock(&self, symbol: Keysym) -> u16 {
        let is_at_risk = character(symbol).is_some_and(char::is_lowercase);
        if is_at_risk { self.modifiers & CAPS_LOCK } else { 0 }
    }

    /// The stroke of the key that is labelled with `symbol`. It removes no modifier.
    pub fn for_label(&self, symbol: Keysym) -> Option<X11Stroke> {
        let KeyMatch { code, flip, group } = self.find(symbol, self.modifiers & NUM_LOCK)?;
        Some(X11Stroke {
            code,
            add: flip & !self.modifiers,
            group,
            ..X11Stroke::default()
        })
    }

    /// Whether the layout in use has the Latin letters.
    pub fn is_latin(&self) -> bool {
        self.codes()
            .any(|(_, key)| self.symbol(key, self.group, 0) == Some(Keysym::a))
    }

    /// Under a layout that is not Latin, the key that has `symbol` on a US keyboard. Shortcuts use that key.
    pub fn qwerty_fallback(&self, symbol: Keysym) -> Option<u8> {
        if self.is_latin() {
            return None;
        }

        let (place, _) = qwerty::place_of(character(symbol)?)?;
        u8::try_from(place + u16::from(CODE_OFFSET)).ok()
    }

    /// A key that gives `symbol` with the fewest changes to `modifiers`. The layout in use is searched first.
    fn find(&self, symbol: Keysym, modifiers: u16) -> Option<KeyMatch> {
        if let Some(found) = self.find_in_group(symbol, modifiers, self.group) {
            return Some(found);
        }

        // A layout that a held key selects cannot be overridden.
        if self.group != self.locked_group {
            return None;
        }

        let groups = self.keys.iter().map(group_count).max().unwrap_or(0);
        (0..groups)
            .filter(|&group| group != self.group)
            .find_map(|group| self.find_in_group(symbol, modifiers, group))
    }

    fn find_in_group(&self, symbol: Keysym, modifiers: u16, group: u8) -> Option<KeyMatch> {
        let is_wanted = equivalent_to(symbol);

        for flip in [0, SHIFT, LEVEL_3, SHIFT | LEVEL_3] {
            for (code, key) in self.codes() {
                if self.symbol(key, group, modifiers ^ flip).is_some_and(is_wanted) {
                    let group = (group != self.group).then_some(group);
                    return Some(KeyMatch { code, flip, group });
                }
            }
        }
        None
    }

    fn codes(&self) -> impl Iterator<Item = (u8, &KeySymMap)> {
        (self.first_code..=u8::MAX).zip(&self.keys)
    }

    /// The symbol that `key` types in this layout, with these modifiers on.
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
        let has_it_in_every_group = |key| (0..MAX_GROUPS).all(|group| self.symbol(key, group, 0) == Some(symbol));

        match self.codes().find(|&(_, key)| has_it_in_every_group(key)) {
            Some((code, _)) => Some(code),
            None => self.find(symbol, 0).map(|found| found.code),
        }
    }

    /// The mask of Shift or AltGr if this key is that modifier, or else 0.
    pub fn modifier_of(&self, code: u8) -> u16 {
        let key = self.codes().find(|&(other, _)| other == code);
        match key.and_then(|(_, key)| self.symbol(key, self.group, 0)) {
            Some(Keysym::Shift_L | Keysym::Shift_R) => SHIFT,
            Some(Keysym::ISO_Level3_Shift) => LEVEL_3,
            _ => 0,
        }
    }
}
