//! From symbols and places to virtual-key codes.

use std::ops::Range;

use windows::Win32::UI::Input::KeyboardAndMouse::*;
use windows::Win32::UI::WindowsAndMessaging::{GetForegroundWindow, GetWindowThreadProcessId};
use xkeysym::{Keysym, key};

use crate::Lock;
use crate::hands::{Purpose, Stroke};

pub const CODES: Range<u32> = 1..0xff;

const NAMED: &[(VIRTUAL_KEY, &[u32])] = &[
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

/// Up to F12, a key's place is its scan code. These are the others: place, then scan code.
const LAST_PLAIN: u16 = 88;
const EXTENDED: [(u16, u32); 20] = [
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

/// That of the window with the keyboard.
fn layout() -> HKL {
    // SAFETY: they take no pointer, and any window or thread, even none.
    unsafe { GetKeyboardLayout(GetWindowThreadProcessId(GetForegroundWindow(), None)) }
}

fn is_locked(lock: VIRTUAL_KEY) -> bool {
    // SAFETY: it takes no pointer, and any code.
    unsafe { GetKeyState(lock.0.into()) & 1 != 0 }
}

pub fn lock_state(lock: Lock) -> bool {
    is_locked(match lock {
        Lock::Caps => VK_CAPITAL,
        Lock::Num => VK_NUMLOCK,
    })
}

pub fn named(symbol: Keysym, purpose: Purpose) -> Option<u32> {
    match symbol.raw() {
        // Some programs would take them for the arrows.
        key::KP_0..=key::KP_9 if purpose == Purpose::Text && !is_locked(VK_NUMLOCK) => None,
        raw @ key::F1..=key::F24 => Some(raw - key::F1 + u32::from(VK_F1.0)),
        raw @ key::KP_0..=key::KP_9 => Some(raw - key::KP_0 + u32::from(VK_NUMPAD0.0)),
        raw => NAMED
            .iter()
            .find(|(_, symbols)| symbols.contains(&raw))
            .map(|(code, _)| code.0.into()),
    }
}

/// Text has no key if AltGr, a dead key or Caps Lock would come into it, and is then typed as Unicode.
pub fn writing(character: char, purpose: Purpose) -> Option<Stroke> {
    const DEAD: u32 = 1 << 31;

    let unit = u16::try_from(u32::from(character)).ok()?;
    let layout = layout();

    // SAFETY: it takes no pointer, and any character or layout.
    let [code, modifiers] = unsafe { VkKeyScanExW(unit, layout) }.to_le_bytes();

    // SAFETY: as above.
    let is_dead = || unsafe { MapVirtualKeyExW(code.into(), MAPVK_VK_TO_CHAR, Some(layout)) } & DEAD != 0;
    let stroke = (modifiers <= 1).then_some(Stroke {
        shift: modifiers == 1,
        ..Stroke::of(code.into())
    });
    match purpose {
        Purpose::Text => stroke.filter(|_| character == ' ' || !(is_locked(VK_CAPITAL) || is_dead())),
        // A letter's code is its capital, also under a layout that is not Latin.
        Purpose::Label => stroke.or(character
            .is_ascii_alphabetic()
            .then(|| Stroke::of(character.to_ascii_uppercase().into()))),
    }
}

pub fn code_at(place: u16) -> Option<u32> {
    // Windows would take the keypad for its arrows.
    const KEYPAD: [u16; 10] = [82, 79, 80, 81, 75, 76, 77, 71, 72, 73];

    let scancode = match place {
        69 => return Some(VK_NUMLOCK.0.into()),
        83 => return Some(VK_DECIMAL.0.into()),
        119 => return Some(VK_PAUSE.0.into()),
        _ if let Some(digit) = KEYPAD.iter().position(|&it| it == place) => {
            return Some(u32::from(VK_NUMPAD0.0) + digit as u32);
        }
        1..=LAST_PLAIN => place.into(),
        _ => EXTENDED.iter().find(|&&(it, _)| it == place)?.1,
    };

    // SAFETY: it takes no pointer, and any code or layout.
    Some(unsafe { MapVirtualKeyExW(scancode, MAPVK_VSC_TO_VK_EX, Some(layout())) }).filter(|code| CODES.contains(code))
}

pub fn place_of(scancode: u32) -> Option<u16> {
    let plain = u16::try_from(scancode)
        .ok()
        .filter(|place| (1..=LAST_PLAIN).contains(place));
    EXTENDED
        .iter()
        .find(|&&(_, it)| it == scancode)
        .map(|&(place, _)| place)
        .or(plain)
}

pub fn is_down(code: u32) -> bool {
    // SAFETY: it takes no pointer, and any code.
    unsafe { GetAsyncKeyState(code as i32) < 0 }
}
