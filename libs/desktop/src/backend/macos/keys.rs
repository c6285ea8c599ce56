//! From symbols and places to macOS's key codes, which are places too. Super is the Command key.

use std::ops::Range;

use objc2_core_graphics::{CGEvent, CGEventFlags, CGEventSource, CGEventSourceStateID};
use xkeysym::{Keysym, key};

use crate::hands::{Purpose, Stroke};

pub const CODES: Range<u32> = 0..0x80;

/// For each code, its place; 0 where there is none.
#[rustfmt::skip]
const PLACES: [u8; 0x80] = [
     30,  31,  32,  33,  35,  34,  44,  45,  46,  47,  86,  48,  16,  17,  18,  19,
     21,  20,   2,   3,   4,   5,   7,   6,  13,  10,   8,  12,   9,  11,  27,  24,
     22,  26,  23,  25,  28,  38,  36,  40,  37,  39,  43,  51,  53,  49,  50,  52,
     15,  57,  41,  14,   0,   1, 126, 125,  42,  58,  56,  29,  54, 100,  97,   0,
    187,  83,   0,  55,   0,  78,   0,  69, 115, 114, 113,  98,  96,   0,  74, 188,
    189, 117,  82,  79,  80,  81,  75,  76,  77,  71, 190,  72,  73, 124,  89, 121,
     63,  64,  65,  61,  66,  67, 123,  87, 122, 183, 186, 184,   0,  68, 127,  88,
      0, 185, 110, 102, 104, 111,  62, 107,  60, 109,  59, 105, 106, 108, 103,   0,
];

const FUNCTION: [u32; 20] = [
    122, 120, 99, 118, 96, 97, 98, 100, 101, 109, 103, 111, 105, 107, 113, 106, 64, 79, 80, 90,
];
const KEYPAD: [u32; 10] = [82, 83, 84, 85, 86, 87, 88, 89, 91, 92];
const NAMED: &[(u32, &[u32])] = &[
    (36, &[key::Return]),
    (48, &[key::Tab]),
    (51, &[key::BackSpace]),
    (53, &[key::Escape]),
    (54, &[key::Super_R]),
    (55, &[key::Super_L]),
    (56, &[key::Shift_L]),
    (57, &[key::Caps_Lock]),
    (58, &[key::Alt_L]),
    (59, &[key::Control_L]),
    (60, &[key::Shift_R]),
    (61, &[key::Alt_R]),
    (62, &[key::Control_R]),
    (65, &[key::KP_Decimal]),
    (67, &[key::KP_Multiply]),
    (69, &[key::KP_Add]),
    (71, &[key::Num_Lock]),
    (72, &[key::XF86_AudioRaiseVolume]),
    (73, &[key::XF86_AudioLowerVolume]),
    (74, &[key::XF86_AudioMute]),
    (75, &[key::KP_Divide]),
    (76, &[key::KP_Enter]),
    (78, &[key::KP_Subtract]),
    (81, &[key::KP_Equal]),
    (102, &[key::Eisu_toggle, key::Muhenkan, key::Hangul_Hanja]),
    (104, &[key::Hiragana_Katakana, key::Henkan_Mode, key::Hangul]),
    (110, &[key::Menu]),
    (114, &[key::Help, key::Insert, key::KP_Insert]),
    (115, &[key::Home, key::KP_Home]),
    (116, &[key::Prior, key::KP_Prior]),
    (117, &[key::Delete, key::KP_Delete]),
    (119, &[key::End, key::KP_End]),
    (121, &[key::Next, key::KP_Next]),
    (123, &[key::Left, key::KP_Left]),
    (124, &[key::Right, key::KP_Right]),
    (125, &[key::Down, key::KP_Down]),
    (126, &[key::Up, key::KP_Up]),
];
/// What the keys that write bear in the United States, by their codes.
const LATIN: &str = "asdfhgzxcv\0bqweryt123465=97-80]ou[ip\0lj'k;\\,/nm.\0 `";

pub fn named(symbol: Keysym, _: Purpose) -> Option<u32> {
    match symbol.raw() {
        raw @ key::F1..=key::F20 => Some(FUNCTION[(raw - key::F1) as usize]),
        raw @ key::KP_0..=key::KP_9 => Some(KEYPAD[(raw - key::KP_0) as usize]),
        raw => NAMED
            .iter()
            .find(|(_, symbols)| symbols.contains(&raw))
            .map(|&(code, _)| code),
    }
}

/// Text has a key only if that gives it with no modifier, and is otherwise typed as Unicode.
pub fn writing(character: char, purpose: Purpose) -> Option<Stroke> {
    let find = |wanted: char| (0..LATIN.len() as u32).find(|&code| borne_by(code) == Some(wanted));
    let small = character.to_ascii_lowercase();
    let code = match purpose {
        Purpose::Text => find(character).filter(|_| !character.is_uppercase()),
        // Under a layout that is not Latin, shortcuts go by the places of the United States.
        Purpose::Label => find(small).or_else(|| LATIN.find(small).filter(|_| find('a').is_none()).map(|it| it as u32)),
    };
    code.map(|code| Stroke {
        shift: small != character,
        ..Stroke::of(code)
    })
}

/// An event that is never posted tells this on any thread, where the layout itself can be asked only on the main one.
fn borne_by(code: u32) -> Option<char> {
    let event = CGEvent::new_keyboard_event(None, code as u16, true)?;
    let mut length = 0;
    let mut units = [0; 2];
    CGEvent::set_flags(Some(&event), CGEventFlags::empty());
    #[allow(unsafe_code, reason = "a function of Core Graphics")]
    // SAFETY: there is room for as many units as is said.
    unsafe {
        CGEvent::keyboard_get_unicode_string(Some(&event), units.len() as _, &mut length, units.as_mut_ptr())
    };

    char::from_u32(units[0].into()).filter(|_| length == 1)
}

pub fn code_at(place: u16) -> Option<u32> {
    CODES.into_iter().find(|&code| place_of(code) == Some(place))
}

pub fn place_of(code: u32) -> Option<u16> {
    PLACES
        .get(code as usize)
        .filter(|&&place| place != 0)
        .map(|&place| place.into())
}

pub fn is_down(code: u32) -> bool {
    CGEventSource::key_state(CGEventSourceStateID::CombinedSessionState, code as u16)
}
