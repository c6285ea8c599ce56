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
use crate::common::key_mapper::{KeyPurpose, KeyStroke, character, equivalent_to};
use crate::{Error, Lock, qwerty};

/// The key codes that are searched. Higher ones cannot reach programs under XWayland.
pub const CODES: Range<u32> = 9..256;
const SHIFT: u32 = 1;
const CAPS_LOCK: u32 = 1 << 1;
const NUM_LOCK: u32 = 1 << 4;
/// AltGr, by the convention of every stock layout.
const LEVEL_3: u32 = 1 << 7;

pub struct Keymap {
    pub text: CString,
    xkb: &'static XkbCommon,
    /// The keyboard's real state.
    state: NonNull<xkb_state>,
    /// A state that lookups set to whatever they need.
    scratch_state: NonNull<xkb_state>,
    layout_count: u32,
}

/// Masks of the active modifiers, and the index of the active layout.
#[derive(Clone, Copy, PartialEq)]
pub struct Modifiers {
    pub held: u32,
    pub latched: u32,
    pub locked: u32,
    pub layout: u32,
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

    /// The layout that `XKB_DEFAULT_LAYOUT` names, or else the US one.
    pub fn system_default() -> Result<Self, Error> {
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
        let failed =
            || Error::Unavailable("no keyboard layout can be read; install libxkbcommon0 and xkb-data".to_owned());
        let xkb = xkbcommon_option().ok_or_else(failed)?;

        // SAFETY: each object is checked before it is used. A keymap keeps its context alive, and a state its keymap,
        // so our references to those can go.
        unsafe {
            let context = NonNull::new((xkb.xkb_context_new)(XKB_CONTEXT_NO_FLAGS))
                .ok_or_else(failed)?
                .as_ptr();
            let keymap = NonNull::new(compile(xkb, context));
            (xkb.xkb_context_unref)(context);

            let keymap = keymap.ok_or_else(failed)?.as_ptr();
            let text = text.or_else(|| serialise(xkb, keymap));
            let state = NonNull::new((xkb.xkb_state_new)(keymap));
            let scratch_state = NonNull::new((xkb.xkb_state_new)(keymap));
            let layout_count = (xkb.xkb_keymap_num_layouts)(keymap);
            (xkb.xkb_keymap_unref)(keymap);

            Ok(Self {
                text: text.ok_or_else(failed)?,
                xkb,
                state: state.ok_or_else(failed)?,
                scratch_state: scratch_state.ok_or_else(failed)?,
                layout_count,
            })
        }
    }

    /// Whether this is a real layout. Programs that inject text leave the seat with layouts of only a few keys.
    pub fn is_full_layout(&self) -> bool {
        [Keysym::Return, Keysym::Shift_L, Keysym::Escape]
            .iter()
            .all(|&symbol| self.find(symbol, KeyPurpose::Label).is_some())
    }

    pub fn handle_key(&mut self, code: u32, is_down: bool) {
        let direction = if is_down { XKB_KEY_DOWN } else { XKB_KEY_UP };
        // SAFETY: the state is live, and any code may be given.
        unsafe { (self.xkb.xkb_state_update_key)(self.state.as_ptr(), code, direction) };
    }

    pub fn modifiers(&self) -> Modifiers {
        let state = self.state.as_ptr();
        // SAFETY: the state is live.
        unsafe {
            let mask = |component| (self.xkb.xkb_state_serialize_mods)(state, component);
            Modifiers {
                held: mask(xkb_state_component::XKB_STATE_MODS_DEPRESSED),
                latched: mask(xkb_state_component::XKB_STATE_MODS_LATCHED),
                locked: mask(xkb_state_component::XKB_STATE_MODS_LOCKED),
                layout: (self.xkb.xkb_state_serialize_layout)(state, xkb_state_component::XKB_STATE_LAYOUT_EFFECTIVE),
            }
        }
    }

    pub fn is_locked(&self, lock: Lock) -> bool {
        let mask = match lock {
            Lock::Caps => CAPS_LOCK,
            Lock::Num => NUM_LOCK,
        };
        self.modifiers().locked & mask != 0
    }

    /// Finds a symbol's key in the active layout. A label may come from another layout, as a shortcut's letter does
    /// under a Russian one.
    pub fn find(&self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke> {
        let Modifiers { locked, layout, .. } = self.modifiers();

        let stroke = if symbol.is_keypad_key() {
            // Not every program lets Shift stand in for Num Lock.
            self.find_in(layout, locked, symbol).filter(|stroke| !stroke.shift)
        } else if purpose == KeyPurpose::Text && character(symbol).is_some() {
            self.find_in(layout, locked, symbol)
        } else {
            self.find_in(layout, 0, symbol)
                .or_else(|| (0..self.layout_count).find_map(|other| self.find_in(other, 0, symbol)))
        };
        stroke.map(by_code)
    }

    /// Finds a symbol's key for a compositor that does not report the active layout, and looks keysyms up by itself.
    ///
    /// Such a compositor looks only for the exact keysym, only in the active layout, and only on the first three
    /// levels. It silently drops what it does not find. Where that is a risk, the key is pressed by its code instead.
    pub fn find_for_compositor(&self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke> {
        let Some(typed) = character(symbol) else {
            return self.find(symbol, KeyPurpose::Label);
        };
        let is_latin_label = purpose == KeyPurpose::Label && typed.is_ascii();

        let found: Vec<KeyStroke> = (0..self.layout_count)
            .filter_map(|layout| self.find_in(layout, 0, symbol))
            .collect();
        let Some(&stroke) = found.first() else {
            return if is_latin_label {
                self.qwerty_fallback(typed)
            } else {
                None
            };
        };

        let some_layout_lacks_it = found.len() < self.layout_count as usize;
        let is_on_fourth_level = stroke.shift && stroke.alt_gr;
        if (is_latin_label && some_layout_lacks_it) || is_on_fourth_level {
            Some(by_code(stroke))
        } else {
            Some(stroke)
        }
    }

    /// If no layout is Latin, the key that has `label` on a US keyboard.
    fn qwerty_fallback(&self, label: char) -> Option<KeyStroke> {
        if self.find(Keysym::a, KeyPurpose::Label).is_some() {
            return None;
        }

        let (place, shift) = qwerty::place_of(label)?;
        Some(KeyStroke {
            shift,
            ..KeyStroke::of(u32::from(place) + CODE_OFFSET)
        })
    }

    /// Searches one layout, with these locks on. The result's `by_symbol` is the keysym that the layout itself uses.
    fn find_in(&self, layout: u32, locks: u32, symbol: Keysym) -> Option<KeyStroke> {
        let state = self.scratch_state.as_ptr();
        // SAFETY: the state is live, and any code may be given.
        let symbol_at = |code| Keysym::new(unsafe { (self.xkb.xkb_state_key_get_one_sym)(state, code) });
        let is_wanted = equivalent_to(symbol);

        for held in [0, SHIFT, LEVEL_3, SHIFT | LEVEL_3] {
            // SAFETY: the state is live, and any modifiers and layout may be given.
            unsafe { (self.xkb.xkb_state_update_mask)(state, held, 0, locks, 0, 0, layout) };

            if let Some(code) = CODES.into_iter().find(|&code| is_wanted(symbol_at(code))) {
                return Some(KeyStroke {
                    code,
                    shift: held & SHIFT != 0,
                    alt_gr: held & LEVEL_3 != 0,
                    by_symbol: Some(symbol_at(code)),
                });
            }
        }
        None
    }
}

impl Drop for Keymap {
    fn drop(&mut self) {
        // SAFETY: these are our only references.
        unsafe {
            (self.xkb.xkb_state_unref)(self.state.as_ptr());
            (self.xkb.xkb_state_unref)(self.scratch_state.as_ptr());
        }
    }
}

fn by_code(stroke: KeyStroke) -> KeyStroke {
    KeyStroke {
        by_symbol: None,
        ..stroke
    }
}

/// The text of a compiled keymap.
///
/// # Safety
///
/// `keymap` must be live.
unsafe fn serialise(xkb: &XkbCommon, keymap: *mut xkb_keymap) -> Option<CString> {
    unsafe extern "C" {
        fn free(memory: *mut c_void);
    }

    // SAFETY: the library returns null, or a C string that is ours to free.
    unsafe {
        let raw = NonNull::new((xkb.xkb_keymap_get_as_string)(keymap, XKB_KEYMAP_FORMAT_TEXT_V1).cast_mut())?;
        let text = CStr::from_ptr(raw.as_ptr()).to_owned();
        free(raw.as_ptr().cast());
        Some(text)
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
                keymap.find_for_compositor(symbol, KeyPurpose::Text).unwrap().by_symbol,
                Some(Keysym::Cyrillic_ef)
            );
        }

        assert_eq!(keymap.find_for_compositor(Keysym::Greek_alpha, KeyPurpose::Text), None);
    }

    #[test]
    fn a_shortcut_goes_by_its_key_where_the_layout_in_use_may_lack_its_letter() {
        const CODE_OF_C: u32 = 54;
        for symbols in ["pc+us+ru:2", "pc+ru+us:2", "pc+ru"] {
            assert_eq!(
                keymap(symbols).find_for_compositor(Keysym::c, KeyPurpose::Label),
                Some(KeyStroke::of(CODE_OF_C))
            );
        }

        let between_latin_layouts = keymap("pc+us+fr:2").find_for_compositor(Keysym::a, KeyPurpose::Label);
        assert_eq!(between_latin_layouts.unwrap().by_symbol, Some(Keysym::a));
    }
}
