//! Maps symbols and key places to virtual-key codes.

use std::ops::Range;

use windows::Win32::UI::Input::KeyboardAndMouse::*;
use windows::Win32::UI::WindowsAndMessaging::{GetForegroundWindow, GetWindowThreadProcessId};
use xkeysym::{Keysym, key};

use crate::Lock;
use crate::common::key_mapper::{KeyPurpose, KeyStroke};

pub const CODES: Range<u32> = 1..0xff;

/// The keys that type no character, each with its symbols.
const NAMED_KEYS: &[(VIRTUAL_KEY, &[u32])] = &[
    (VK_BACK, &[key::BackSpace]),
    (VK_TAB, &[key::Tab]),
    (VK_RETURN, &[key::Return, key::KP_Enter]),
    (VK_ESCAPE, &[key::Escape]),
    (VK_LSHIFT, &[key::Shift_L]),
    (VK_RSHIFT, &[key::Shift_R]),
    (VK_LCONTROL, &[key::Control_L]),
    (VK_RCONTROL, &[key::Control_R]),
    (VK_LMENU, &[key::Alt_L]),
    (VK_RMENU, &[key::Alt_R]),
    (VK_LWIN, &[key::Super_L]),
    (VK_RWIN, &[key::Super_R]),
    (VK_APPS, &[key::Menu]),
    (VK_CAPITAL, &[key::Caps_Lock]),
    (VK_NUMLOCK, &[key::Num_Lock]),
    (VK_SCROLL, &[key::Scroll_Lock]),
    (VK_PAUSE, &[key::Pause]),
    (VK_PRIOR, &[key::Prior, key::KP_Prior]),
    (VK_NEXT, &[key::Next, key::KP_Next]),
    (VK_HOME, &[key::Home, key::KP_Home]),
    (VK_END, &[key::End, key::KP_End]),
    (VK_LEFT, &[key::Left, key::KP_Left]),
    (VK_UP, &[key::Up, key::KP_Up]),
    (VK_RIGHT, &[key::Right, key::KP_Right]),
    (VK_DOWN, &[key::Down, key::KP_Down]),
    (VK_INSERT, &[key::Insert, key::KP_Insert]),
    (VK_DELETE, &[key::Delete, key::KP_Delete]),
    (VK_SELECT, &[key::Select]),
    (VK_SNAPSHOT, &[key::Print]),
    (VK_EXECUTE, &[key::Execute]),
    (VK_HELP, &[key::Help]),
    (VK_MULTIPLY, &[key::KP_Multiply]),
    (VK_ADD, &[key::KP_Add]),
    (VK_SEPARATOR, &[key::KP_Separator]),
    (VK_SUBTRACT, &[key::KP_Subtract]),
    (VK_DECIMAL, &[key::KP_Decimal]),
    (VK_DIVIDE, &[key::KP_Divide]),
    (VK_VOLUME_UP, &[key::XF86_AudioRaiseVolume]),
    (VK_VOLUME_DOWN, &[key::XF86_AudioLowerVolume]),
    (VK_VOLUME_MUTE, &[key::XF86_AudioMute]),
    (VK_CLEAR, &[key::Clear, key::KP_Begin]),
    (VK_CANCEL, &[key::Cancel]),
    (VK_KANA, &[key::Hangul, key::Hiragana_Katakana, key::Kana_Lock]),
    (VK_KANJI, &[key::Hangul_Hanja, key::Kanji, key::Zenkaku_Hankaku]),
    (VK_CONVERT, &[key::Henkan_Mode]),
    (VK_NONCONVERT, &[key::Muhenkan]),
    (VK_MEDIA_PLAY_PAUSE, &[key::XF86_AudioPlay, key::XF86_AudioPause]),
    (VK_MEDIA_STOP, &[key::XF86_AudioStop]),
    (VK_MEDIA_NEXT_TRACK, &[key::XF86_AudioNext]),
    (VK_MEDIA_PREV_TRACK, &[key::XF86_AudioPrev]),
    (VK_BROWSER_BACK, &[key::XF86_Back]),
    (VK_BROWSER_FORWARD, &[key::XF86_Forward]),
    (VK_BROWSER_REFRESH, &[key::XF86_Reload, key::XF86_Refresh]),
    (VK_BROWSER_STOP, &[key::XF86_Stop]),
    (VK_BROWSER_SEARCH, &[key::XF86_Search]),
    (VK_BROWSER_FAVORITES, &[key::XF86_Favorites]),
    (VK_BROWSER_HOME, &[key::XF86_HomePage]),
    (VK_LAUNCH_MAIL, &[key::XF86_Mail]),
    (VK_LAUNCH_APP1, &[key::XF86_MyComputer]),
    (VK_LAUNCH_APP2, &[key::XF86_Calculator]),
];

/// Up to F12, a key's place is its scan code.
const LAST_PLAIN_PLACE: u16 = 88;
/// The place and the scan code of each other key.
const EXTENDED_KEYS: [(u16, u32); 20] = [
    (69, 0xe045),
    (96, 0xe01c),
    (97, 0xe01d),
    (98, 0xe035),
    (99, 0xe037),
    (100, 0xe038),
    (102, 0xe047),
    (103, 0xe048),
    (104, 0xe049),
    (105, 0xe04b),
    (106, 0xe04d),
    (107, 0xe04f),
    (108, 0xe050),
    (109, 0xe051),
    (110, 0xe052),
    (111, 0xe053),
    (119, 0x0045),
    (125, 0xe05b),
    (126, 0xe05c),
    (127, 0xe05d),
];

/// The keyboard layout of the focused window.
fn active_layout() -> HKL {
    // SAFETY: the calls take no pointer, and accept any window or thread, even none.
    unsafe { GetKeyboardLayout(GetWindowThreadProcessId(GetForegroundWindow(), None)) }
}

fn is_toggled(lock: VIRTUAL_KEY) -> bool {
    // SAFETY: the call takes no pointer, and accepts any code.
    unsafe { GetKeyState(lock.0.into()) & 1 != 0 }
}

pub fn is_locked(lock: Lock) -> bool {
    is_toggled(match lock {
        Lock::Caps => VK_CAPITAL,
        Lock::Num => VK_NUMLOCK,
    })
}

pub fn named_key(symbol: Keysym, purpose: KeyPurpose) -> Option<u32> {
    match symbol.raw() {
        // With Num Lock off, some programs would take these for the arrow keys.
        key::KP_0..=key::KP_9 if purpose == KeyPurpose::Text && !is_toggled(VK_NUMLOCK) => None,
        raw @ key::F1..=key::F24 => Some(raw - key::F1 + u32::from(VK_F1.0)),
        raw @ key::KP_0..=key::KP_9 => Some(raw - key::KP_0 + u32::from(VK_NUMPAD0.0)),
        raw => NAMED_KEYS
            .iter()
            .find(|(_, symbols)| symbols.contains(&raw))
            .map(|(code, _)| code.0.into()),
    }
}

/// Finds no key for text if AltGr, a dead key or Caps Lock would be involved. Such text is typed as Unicode instead.
pub fn character_key(character: char, purpose: KeyPurpose) -> Option<KeyStroke> {
    const SHIFT: u8 = 1;

    let unit = u16::try_from(u32::from(character)).ok()?;
    let layout = active_layout();
    // SAFETY: the call takes no pointer, and accepts any character or layout.
    let [code, modifiers] = unsafe { VkKeyScanExW(unit, layout) }.to_le_bytes();

    let is_on_layout = modifiers <= SHIFT;
    let stroke = KeyStroke {
        shift: modifiers == SHIFT,
        ..KeyStroke::of(code.into())
    };

    match purpose {
        KeyPurpose::Text if is_on_layout => {
            let is_reliable = character == ' ' || !(is_toggled(VK_CAPITAL) || is_dead_key(code, layout));
            is_reliable.then_some(stroke)
        }
        KeyPurpose::Label if is_on_layout => Some(stroke),
        // A letter's virtual-key code is its capital, even under a layout that is not Latin.
        KeyPurpose::Label if character.is_ascii_alphabetic() => {
            Some(KeyStroke::of(character.to_ascii_uppercase().into()))
        }
        KeyPurpose::Text | KeyPurpose::Label => None,
    }
}

fn is_dead_key(code: u8, layout: HKL) -> bool {
    const DEAD_KEY_FLAG: u32 = 1 << 31;

    // SAFETY: the call takes no pointer, and accepts any code or layout.
    let mapped = unsafe { MapVirtualKeyExW(code.into(), MAPVK_VK_TO_CHAR, Some(layout)) };
    mapped & DEAD_KEY_FLAG != 0
}

pub fn code_at(place: u16) -> Option<u32> {
    // The places of the keypad's digits, whose scan codes Windows would map to the arrow keys.
    const KEYPAD: [u16; 10] = [82, 79, 80, 81, 75, 76, 77, 71, 72, 73];

    let scancode = match place {
        69 => return Some(VK_NUMLOCK.0.into()),
        83 => return Some(VK_DECIMAL.0.into()),
        119 => return Some(VK_PAUSE.0.into()),
        _ if let Some(digit) = KEYPAD.iter().position(|&known| known == place) => {
            return Some(u32::from(VK_NUMPAD0.0) + digit as u32);
        }
        1..=LAST_PLAIN_PLACE => place.into(),
        _ => EXTENDED_KEYS.iter().find(|&&(known, _)| known == place)?.1,
    };

    // SAFETY: the call takes no pointer, and accepts any code or layout.
    let code = unsafe { MapVirtualKeyExW(scancode, MAPVK_VSC_TO_VK_EX, Some(active_layout())) };
    CODES.contains(&code).then_some(code)
}

pub fn place_of(scancode: u32) -> Option<u16> {
    if let Some(&(place, _)) = EXTENDED_KEYS.iter().find(|&&(_, known)| known == scancode) {
        return Some(place);
    }

    let place = u16::try_from(scancode).ok()?;
    (1..=LAST_PLAIN_PLACE).contains(&place).then_some(place)
}

pub fn is_down(code: u32) -> bool {
    // SAFETY: the call takes no pointer, and accepts any code.
    unsafe { GetAsyncKeyState(code as i32) < 0 }
}
