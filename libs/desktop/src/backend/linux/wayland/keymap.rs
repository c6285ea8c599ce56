//! A keyboard layout and the state of its modifiers, through libxkbcommon.
#![allow(unsafe_code, reason = "a C library")]

use std::ffi::{CStr, CString, c_void};
use std::ops::Range;
use std::ptr::{self, NonNull};

use xkbcommon_dl::xkb_context_flags::XKB_CONTEXT_NO_FLAGS;
use xkbcommon_dl::xkb_key_direction::{XKB_KEY_DOWN, XKB_KEY_UP};
use xkbcommon_dl::xkb_keymap_compile_flags::XKB_KEYMAP_COMPILE_NO_FLAGS;
use xkbcommon_dl::xkb_keymap_format::XKB_KEYMAP_FORMAT_TEXT_V1;
use xkbcommon_dl::{XkbCommon, xkb_context, xkb_keymap, xkb_state, xkb_state_component, xkbcommon_option};
use xkeysym::Keysym;

use super::CODE_OFFSET;
use crate::hands::{Purpose, Stroke, character};
use crate::{Error, Lock, qwerty};

/// Higher codes cannot reach programs under XWayland.
pub const CODES: Range<u32> = 9..256;
const SHIFT: u32 = 1;
const CAPS_LOCK: u32 = 1 << 1;
const NUM_LOCK: u32 = 1 << 4;
/// AltGr, by the convention of every stock layout.
const LEVEL_3: u32 = 1 << 7;

pub struct Keymap {
    pub text: CString,
    xkb: &'static XkbCommon,
    /// The keyboard's state, and one in which to try things out.
    states: [NonNull<xkb_state>; 2],
    layouts: u32,
}

// SAFETY: the library's objects belong to no thread, and nothing else refers to these.
unsafe impl Send for Keymap {}

impl Keymap {
    pub fn parse(text: CString) -> Result<Self, Error> {
        let start = text.as_ptr();
        // SAFETY: the context is live, and `text` is kept until the call has returned.
        let compile = |xkb: &XkbCommon, context| unsafe {
            (xkb.xkb_keymap_new_from_string)(context, start, XKB_KEYMAP_FORMAT_TEXT_V1, XKB_KEYMAP_COMPILE_NO_FLAGS)
        };
        Self::new(compile, Some(text))
    }

    /// The one that `XKB_DEFAULT_LAYOUT` names, or else that of the United States.
    pub fn usual() -> Result<Self, Error> {
        // SAFETY: the context is live, and the names may be null.
        let compile = |xkb: &XkbCommon, context| unsafe {
            (xkb.xkb_keymap_new_from_names)(context, ptr::null(), XKB_KEYMAP_COMPILE_NO_FLAGS)
        };
        Self::new(compile, None)
    }

    fn new(
        compile: impl FnOnce(&XkbCommon, *mut xkb_context) -> *mut xkb_keymap,
        text: Option<CString>,
    ) -> Result<Self, Error> {
        unsafe extern "C" {
            fn free(memory: *mut c_void);
        }

        let failed =
            || Error::Unavailable("no keyboard layout can be read; install libxkbcommon0 and xkb-data".to_owned());
        let xkb = xkbcommon_option().ok_or_else(failed)?;

        // SAFETY: each object is checked before it is used. A keymap keeps its context alive, and a state its keymap,
        // so our references to those can go. The text is the caller's to free.
        unsafe {
            let context = NonNull::new((xkb.xkb_context_new)(XKB_CONTEXT_NO_FLAGS))
                .ok_or_else(failed)?
                .as_ptr();
            let keymap = NonNull::new(compile(xkb, context));
            (xkb.xkb_context_unref)(context);

            let keymap = keymap.ok_or_else(failed)?.as_ptr();
            let text = text.or_else(|| {
                let written =
                    NonNull::new((xkb.xkb_keymap_get_as_string)(keymap, XKB_KEYMAP_FORMAT_TEXT_V1).cast_mut())?;
                let text = CStr::from_ptr(written.as_ptr()).to_owned();
                free(written.as_ptr().cast());
                Some(text)
            });

            let [live, trial] = [(); 2].map(|()| NonNull::new((xkb.xkb_state_new)(keymap)));
            let layouts = (xkb.xkb_keymap_num_layouts)(keymap);
            (xkb.xkb_keymap_unref)(keymap);

            let ((live, trial), text) = live.zip(trial).zip(text).ok_or_else(failed)?;
            Ok(Self {
                text,
                xkb,
                states: [live, trial],
                layouts,
            })
        }
    }

    /// Programs that type for the user leave the seat with layouts of a few keys.
    pub fn is_whole(&self) -> bool {
        [Keysym::Return, Keysym::Shift_L, Keysym::Escape]
            .iter()
            .all(|&it| self.find(it, Purpose::Label).is_some())
    }

    pub fn handle_key(&mut self, code: u32, is_down: bool) {
        let direction = if is_down { XKB_KEY_DOWN } else { XKB_KEY_UP };
        // SAFETY: the state is live, and any code may be given.
        unsafe { (self.xkb.xkb_state_update_key)(self.states[0].as_ptr(), code, direction) };
    }

    /// The modifiers that are held, latched and locked, and the layout in use.
    pub fn modifiers(&self) -> [u32; 4] {
        let state = self.states[0].as_ptr();
        // SAFETY: the state is live.
        unsafe {
            let of = |part| (self.xkb.xkb_state_serialize_mods)(state, part);
            [
                of(xkb_state_component::XKB_STATE_MODS_DEPRESSED),
                of(xkb_state_component::XKB_STATE_MODS_LATCHED),
                of(xkb_state_component::XKB_STATE_MODS_LOCKED),
                (self.xkb.xkb_state_serialize_layout)(state, xkb_state_component::XKB_STATE_LAYOUT_EFFECTIVE),
            ]
        }
    }

    pub fn is_locked(&self, lock: Lock) -> bool {
        let [.., locks, _] = self.modifiers();
        let mask = match lock {
            Lock::Caps => CAPS_LOCK,
            Lock::Num => NUM_LOCK,
        };
        locks & mask != 0
    }

    /// In the layout that is in use. A label may be from another, as a shortcut's letter is under a Russian one.
    pub fn find(&self, symbol: Keysym, purpose: Purpose) -> Option<Stroke> {
        let [.., locks, layout] = self.modifiers();
        let found = match purpose {
            // What Num Lock chooses, Shift does not choose for every program.
            _ if symbol.is_keypad_key() => self.find_in(layout, locks, symbol).filter(|it| !it.shift),
            Purpose::Text if character(symbol).is_some() => self.find_in(layout, locks, symbol),
            _ => [layout]
                .into_iter()
                .chain(0..self.layouts)
                .find_map(|it| self.find_in(it, 0, symbol)),
        };

        found.map(|stroke| Stroke {
            by_symbol: None,
            ..stroke
        })
    }

    /// For a compositor that does not tell which layout is in use, and finds the key for a symbol by itself. It looks only
    /// for that very keysym, only in that layout and only on the first three levels. Otherwise it drops it in silence.
    pub fn find_for_compositor(&self, symbol: Keysym, purpose: Purpose) -> Option<Stroke> {
        let Some(written) = character(symbol) else {
            return self.find(symbol, Purpose::Label);
        };

        let found: Vec<Stroke> = (0..self.layouts)
            .filter_map(|layout| self.find_in(layout, 0, symbol))
            .collect();
        let is_latin_label = purpose == Purpose::Label && written.is_ascii();
        let Some(&stroke) = found.first() else {
            let is_latin = self.find(Keysym::a, Purpose::Label).is_some();
            let (place, shift) = qwerty::place_of(written).filter(|_| is_latin_label && !is_latin)?;
            return Some(Stroke {
                shift,
                ..Stroke::of(u32::from(place) + CODE_OFFSET)
            });
        };

        let may_be_lacking = found.len() < self.layouts as usize;
        let goes_by_code = (is_latin_label && may_be_lacking) || (stroke.shift && stroke.alt_gr);
        Some(if goes_by_code {
            Stroke {
                by_symbol: None,
                ..stroke
            }
        } else {
            stroke
        })
    }

    /// The stroke's `by_symbol` is the keysym as the layout has it.
    fn find_in(&self, layout: u32, locks: u32, symbol: Keysym) -> Option<Stroke> {
        // Many characters have both an old keysym and a Unicode one.
        let state = self.states[1].as_ptr();
        let wanted = character(symbol);
        let is_it = |found: Keysym| found == symbol || (wanted.is_some() && character(found) == wanted);

        // SAFETY: the state is live, and any code may be given.
        let symbol_at = |code| Keysym::new(unsafe { (self.xkb.xkb_state_key_get_one_sym)(state, code) });
        [0, SHIFT, LEVEL_3, SHIFT | LEVEL_3].into_iter().find_map(|held| {
            // SAFETY: the state is live, and any modifiers and layout may be given.
            unsafe { (self.xkb.xkb_state_update_mask)(state, held, 0, locks, 0, 0, layout) };

            let code = CODES.into_iter().find(|&code| is_it(symbol_at(code)))?;
            Some(Stroke {
                code,
                shift: held & SHIFT != 0,
                alt_gr: held & LEVEL_3 != 0,
                by_symbol: Some(symbol_at(code)),
            })
        })
    }
}

impl Drop for Keymap {
    fn drop(&mut self) {
        // SAFETY: these are our only references.
        self.states
            .iter()
            .for_each(|state| unsafe { (self.xkb.xkb_state_unref)(state.as_ptr()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keymap(symbols: &str) -> Keymap {
        let text = format!(
            "xkb_keymap {{ xkb_keycodes {{ include \"evdev\" }}; xkb_types {{ include \"complete\" }}; \
             xkb_compatibility {{ include \"complete\" }}; xkb_symbols {{ include \"{symbols}\" }}; }};"
        );
        Keymap::parse(CString::new(text).unwrap()).unwrap()
    }

    #[test]
    fn a_compositor_is_given_a_character_by_the_keysym_that_its_layout_has() {
        let keymap = keymap("pc+us+ru:2");
        for symbol in [Keysym::Cyrillic_ef, Keysym::new(0x100_0444)] {
            assert_eq!(
                keymap.find_for_compositor(symbol, Purpose::Text).unwrap().by_symbol,
                Some(Keysym::Cyrillic_ef)
            );
        }

        assert_eq!(keymap.find_for_compositor(Keysym::Greek_alpha, Purpose::Text), None);
    }

    #[test]
    fn a_shortcut_goes_by_its_key_where_the_layout_in_use_may_lack_its_letter() {
        const CODE_OF_C: u32 = 54;
        for symbols in ["pc+us+ru:2", "pc+ru+us:2", "pc+ru"] {
            assert_eq!(
                keymap(symbols).find_for_compositor(Keysym::c, Purpose::Label),
                Some(Stroke::of(CODE_OF_C))
            );
        }

        let between_latin_layouts = keymap("pc+us+fr:2").find_for_compositor(Keysym::a, Purpose::Label);
        assert_eq!(between_latin_layouts.unwrap().by_symbol, Some(Keysym::a));
    }
}
