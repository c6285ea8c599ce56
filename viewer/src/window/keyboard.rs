//! From the window's key events to what the keys mean.
//!
//! The viewer's layout decides what is typed, so the keys that only choose a symbol (Caps Lock, Num Lock, AltGr, dead
//! keys) stay here, and the symbol is sent. For games, the key's place can be sent instead.

use std::collections::HashMap;

use farhand_desktop::HAS_COMMAND_KEY;
use farhand_protocol::message::{Input, Keysym};
use winit::event::KeyEvent;
use winit::keyboard::{Key, KeyCode, KeyLocation, ModifiersState, NamedKey, NativeKey, PhysicalKey};
use winit::platform::scancode::PhysicalKeyExtScancode;
use xkeysym::key;

#[derive(Clone, Copy)]
pub enum Mode {
    Symbols,
    /// A repeat reaches the host's programs as a release and a press, which a game would not want.
    Places {
        repeats: bool,
    },
}

pub struct Keyboard {
    host_has_command_key: bool,
    /// A key comes up as what it went down as, whatever the modifiers have done meanwhile.
    held: HashMap<PhysicalKey, Keysym>,
    /// The accent of a dead key that waits for its letter.
    accent: Option<char>,
    is_option_down: bool,
}

impl Keyboard {
    pub fn new(host_has_command_key: bool) -> Self {
        Self { host_has_command_key, held: HashMap::new(), accent: None, is_option_down: false }
    }

    pub fn handle(&mut self, event: &KeyEvent, modifiers: ModifiersState, mode: Mode, mut send: impl FnMut(Input)) {
        if let Mode::Places { repeats } = mode {
            let input = if event.state.is_pressed() { Input::PlaceDown } else { Input::PlaceUp };
            let place = event.physical_key.to_scancode().and_then(farhand_desktop::place_of);
            return place.filter(|_| repeats || !event.repeat).map(input).into_iter().for_each(send);
        }
        if HAS_COMMAND_KEY && event.physical_key == KeyCode::AltRight {
            // The right Option key is a Mac's AltGr.
            self.is_option_down = event.state.is_pressed();
            return;
        }
        let modifiers = if self.is_option_down { modifiers - ModifiersState::ALT } else { modifiers };
        let earlier = self.held.remove(&event.physical_key);
        let mut symbols = match shortcut_letter(event, modifiers) {
            _ if !event.state.is_pressed() => Vec::new(),
            Some(letter) => vec![Keysym(letter.into())],
            None => self.uncombined(event).unwrap_or_else(|| symbols(event)),
        };
        symbols.iter_mut().for_each(|symbol| *symbol = translate(*symbol, HAS_COMMAND_KEY, self.host_has_command_key));
        if event.state.is_pressed() && !is_modifier(event) {
            self.accent =
                if let (Key::Dead(accent), None) = (&event.logical_key, &event.text) { *accent } else { None };
        }
        if let Some(earlier) = earlier.filter(|earlier| symbols != [*earlier]) {
            send(Input::KeyUp(earlier));
        }
        let last = symbols.pop();
        symbols.into_iter().flat_map(tap).for_each(&mut send);
        if let Some(symbol) = last {
            self.held.insert(event.physical_key, symbol);
            send(Input::KeyDown(symbol));
        }
    }

    /// After a dead key that does not combine with it, a character types both, with the accent as a space would leave
    /// it. Backspace takes back the accent alone.
    fn uncombined(&self, event: &KeyEvent) -> Option<Vec<Keysym>> {
        let accent = self.accent.filter(|_| event.text.is_none())?.to_string().replace('´', "'").replace('¨', "\"");
        match event.logical_key {
            Key::Named(NamedKey::Backspace) => Some(Vec::new()),
            Key::Unidentified(NativeKey::Xkb(symbol)) => {
                Some(symbols_of(&format!("{accent}{}", xkeysym::Keysym::new(symbol).key_char()?)).collect())
            }
            _ => None,
        }
    }

    pub fn release_all(&mut self) -> Input {
        self.held.clear();
        self.is_option_down = false;
        Input::ReleaseAll
    }
}

/// The key with which the user makes shortcuts becomes the one with which the host does. A Mac's Ctrl can still be had.
fn translate(symbol: Keysym, has_command_key: bool, host_has_it: bool) -> Keysym {
    Keysym(match (has_command_key, host_has_it, symbol.0) {
        (true, false, key::Super_L) | (false, true, key::Super_L | key::Super_R) => key::Control_L,
        (true, false, key::Super_R) => key::Control_R,
        (false, true, key::Control_L) => key::Super_L,
        (.., other) => other,
    })
}

fn tap(symbol: Keysym) -> [Input; 2] {
    [Input::KeyDown(symbol), Input::KeyUp(symbol)]
}

fn symbols_of(text: &str) -> impl Iterator<Item = Keysym> {
    let symbol = |c| if c == '\n' { key::Return } else { xkeysym::Keysym::from_char(c).raw() };
    text.chars().map(symbol).filter(|&raw| raw != 0).map(Keysym)
}

/// What types `text`.
pub fn taps(text: &str) -> impl Iterator<Item = Input> {
    symbols_of(text).flat_map(tap)
}

pub fn is_modifier(event: &KeyEvent) -> bool {
    use NamedKey::*;
    matches!(event.logical_key, Key::Named(Shift | Control | Alt | Meta | Super | AltGraph | CapsLock | NumLock))
}

/// The letter of a shortcut, in lower case. In a layout that is not Latin, it is the one at that place in QWERTY.
pub fn shortcut_letter(event: &KeyEvent, modifiers: ModifiersState) -> Option<char> {
    use KeyCode::*;
    const LETTERS: [KeyCode; 26] = [
        KeyA, KeyB, KeyC, KeyD, KeyE, KeyF, KeyG, KeyH, KeyI, KeyJ, KeyK, KeyL, KeyM, KeyN, KeyO, KeyP, KeyQ, KeyR,
        KeyS, KeyT, KeyU, KeyV, KeyW, KeyX, KeyY, KeyZ,
    ];
    const LAST_LATIN: char = '\u{24f}';
    match event.logical_key.to_text()?.parse::<char>().ok()? {
        _ if (modifiers - ModifiersState::SHIFT).is_empty() => None,
        letter if letter.is_ascii_alphabetic() => Some(letter.to_ascii_lowercase()),
        other if other > LAST_LATIN => {
            ('a'..='z').zip(LETTERS).find(|&(_, code)| event.physical_key == code).map(|(letter, _)| letter)
        }
        _ => None,
    }
}

/// Usually one; several for a compose sequence that gives several; none for a key that stays here.
fn symbols(event: &KeyEvent) -> Vec<Keysym> {
    let text = event.text.as_deref().filter(|text| !text.contains(char::is_control));
    match (text, &event.logical_key) {
        _ if let Some(symbol) = keypad(event) => vec![Keysym(symbol)],
        (Some(text), _) => symbols_of(text).collect(),
        // The Linefeed key, which is how programs that type for the user end a line.
        (None, _) if event.text.as_deref() == Some("\n") => vec![Keysym(key::Return)],
        (None, Key::Named(name)) => {
            named(*name, event.location == KeyLocation::Right).map(Keysym).into_iter().collect()
        }
        // A character with no text is part of a compose sequence.
        (None, _) => Vec::new(),
    }
}

/// The decimal key is left to go as the character that it types, which depends on the layout.
fn keypad(event: &KeyEvent) -> Option<u32> {
    use NamedKey::*;
    Some(match (event.location == KeyLocation::Numpad).then_some(&event.logical_key)? {
        // These have their ASCII code in their keysym.
        Key::Character(text) => match text.as_bytes() {
            [byte @ (b'0'..=b'9' | b'*' | b'+' | b'-' | b'/' | b'=')] => key::KP_Space + u32::from(*byte),
            _ => return None,
        },
        Key::Named(Enter) => key::KP_Enter,
        Key::Named(Insert) => key::KP_Insert,
        Key::Named(Delete) => key::KP_Delete,
        Key::Named(name) => {
            let moves = [Home, ArrowLeft, ArrowUp, ArrowRight, ArrowDown, PageUp, PageDown, End];
            key::KP_Home + moves.iter().position(|other| other == name)? as u32
        }
        _ => return None,
    })
}

fn named(name: NamedKey, is_right: bool) -> Option<u32> {
    use NamedKey::*;
    const FUNCTION: [NamedKey; 24] =
        [F1, F2, F3, F4, F5, F6, F7, F8, F9, F10, F11, F12, F13, F14, F15, F16, F17, F18, F19, F20, F21, F22, F23, F24];
    let sided = |left, right| if is_right { right } else { left };
    Some(match name {
        Shift => sided(key::Shift_L, key::Shift_R),
        Control => sided(key::Control_L, key::Control_R),
        // The right one is AltGr in many layouts, and Shift turns Alt into Meta.
        Alt | Meta => key::Alt_L,
        Super => sided(key::Super_L, key::Super_R),
        Enter => key::Return,
        Tab => key::Tab,
        Backspace => key::BackSpace,
        Escape => key::Escape,
        Delete => key::Delete,
        Insert => key::Insert,
        Home => key::Home,
        End => key::End,
        PageUp => key::Prior,
        PageDown => key::Next,
        ArrowLeft => key::Left,
        ArrowUp => key::Up,
        ArrowRight => key::Right,
        ArrowDown => key::Down,
        ContextMenu => key::Menu,
        PrintScreen => key::Print,
        ScrollLock => key::Scroll_Lock,
        Pause => key::Pause,
        AudioVolumeUp => key::XF86_AudioRaiseVolume,
        AudioVolumeDown => key::XF86_AudioLowerVolume,
        AudioVolumeMute => key::XF86_AudioMute,
        other => key::F1 + FUNCTION.iter().position(|&function| function == other)? as u32,
    })
}

#[cfg(test)]
mod tests {
    use xkeysym::key::{Control_L, Control_R, Super_L, Super_R, c};

    use super::*;

    #[test]
    fn ctrl_and_command_are_exchanged_only_between_a_mac_and_another_system() {
        let keys = [Control_L, Control_R, Super_L, Super_R, c];
        let sent = |here, there| keys.map(|key| translate(Keysym(key), here, there).0);
        assert_eq!([sent(false, false), sent(true, true)], [keys, keys]);
        assert_eq!(sent(true, false), [Control_L, Control_R, Control_L, Control_R, c]);
        assert_eq!(sent(false, true), [Super_L, Control_R, Control_L, Control_L, c]);
    }
}
