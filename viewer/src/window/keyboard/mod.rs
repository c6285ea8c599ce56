//! From the window's key events to what the keys mean.
//!
//! The viewer's layout decides what is typed, so the keys that only choose a symbol (Caps Lock, Num Lock, AltGr, dead
//! keys) stay here, and the symbol is sent. For games, the key's place can be sent instead, and the host's locks
//! then follow those here.

mod locks;
mod names;

use std::collections::HashMap;

use farhand_desktop::{HAS_COMMAND_KEY, KeyboardState, qwerty};
use farhand_protocol::message::{Input, Keysym};
use locks::Locks;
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

/// Each modifier with its left key's symbol and place.
const MODIFIERS: [(ModifiersState, u32, u16); 4] = [
    (ModifiersState::CONTROL, key::Control_L, 29),
    (ModifiersState::ALT, key::Alt_L, 56),
    (ModifiersState::SUPER, key::Super_L, 125),
    (ModifiersState::SHIFT, key::Shift_L, 42),
];

/// What the keyboard must know of the two systems.
#[derive(Clone, Copy, Default)]
pub struct Traits {
    pub is_x11: bool,
    pub host_has_command_key: bool,
    pub host_follows_locks: bool,
}

#[derive(Default)]
pub struct Keyboard {
    traits: Traits,
    /// A key comes up as what it went down as, whatever the modifiers have done meanwhile.
    held: HashMap<PhysicalKey, Keysym>,
    /// The modifier keys whose press the host has been sent.
    held_modifiers: HashMap<PhysicalKey, ModifiersState>,
    /// The modifiers that were pressed on the host with no key of their own, each with the message that releases it.
    implied_modifiers: Vec<(ModifiersState, Input)>,
    locks: Locks,
    /// The accent of a dead key that waits for its letter.
    accent: Option<char>,
    is_option_down: bool,
}

impl Keyboard {
    pub fn new(traits: Traits) -> Self {
        Self {
            traits,
            ..Self::default()
        }
    }

    pub fn handle(&mut self, event: &KeyEvent, modifiers: ModifiersState, mode: Mode, send: impl FnMut(Input)) {
        if event.state.is_pressed() {
            let modifier = function_symbol(event)
                .map(modifier_of)
                .filter(|modifier| !modifier.is_empty());
            self.held_modifiers
                .extend(modifier.map(|modifier| (event.physical_key, modifier)));
        } else {
            self.held_modifiers.remove(&event.physical_key);
        }

        match mode {
            Mode::Places { repeats } if event.repeat && !repeats => {}
            Mode::Places { .. } => self.send_place(event, modifiers, send),
            Mode::Symbols => self.send_symbols(event, modifiers, send),
        }
    }

    /// A modifier can be on with no press that the window has seen: it was held while the window got the focus, it is a
    /// sticky key, or the layout makes it of another key.
    pub fn press_modifiers(&mut self, modifiers: ModifiersState, mode: Mode, mut send: impl FnMut(Input)) {
        let implied = self.implied_modifiers.iter().map(|&(modifier, _)| modifier);
        let known: ModifiersState = self.held_modifiers.values().copied().chain(implied).collect();
        for (modifier, symbol, place) in MODIFIERS {
            if (modifiers - known).contains(modifier) {
                let [press, release] = match mode {
                    Mode::Symbols => tap(self.translate(Keysym(symbol))),
                    Mode::Places { .. } => [Input::PlaceDown(place), Input::PlaceUp(place)],
                };
                send(press);
                self.implied_modifiers.push((modifier, release));
            }
        }
    }

    /// Releases those that [`Self::press_modifiers`] has pressed, once they are off.
    pub fn handle_modifiers(&mut self, modifiers: ModifiersState, mut send: impl FnMut(Input)) {
        for (_, release) in self
            .implied_modifiers
            .extract_if(.., |(modifier, _)| !modifiers.contains(*modifier))
        {
            send(release);
        }
    }

    fn translate(&self, symbol: Keysym) -> Keysym {
        translate(symbol, HAS_COMMAND_KEY, self.traits.host_has_command_key)
    }

    fn send_place(&mut self, event: &KeyEvent, modifiers: ModifiersState, mut send: impl FnMut(Input)) {
        let Some(place) = place_of(event) else { return };
        if !event.state.is_pressed() {
            return send(Input::PlaceUp(place));
        }

        if self.traits.host_follows_locks && !event.repeat {
            let depends_on_locks = !is_modifier(event);
            if depends_on_locks && self.traits.is_x11 {
                self.locks.ask_x11();
            }

            self.locks.handle_press(event, modifiers);

            // They go with each key, since whoever sits at the host may have changed them there.
            if depends_on_locks {
                send(self.locks.message());
            }
        }

        send(Input::PlaceDown(place));
    }

    fn send_symbols(&mut self, event: &KeyEvent, modifiers: ModifiersState, mut send: impl FnMut(Input)) {
        if HAS_COMMAND_KEY && event.physical_key == KeyCode::AltRight {
            // The right Option key is a Mac's AltGr.
            self.is_option_down = event.state.is_pressed();
            return;
        }

        let modifiers = if self.is_option_down {
            modifiers - ModifiersState::ALT
        } else {
            modifiers
        };
        let earlier = self.held.remove(&event.physical_key);
        let mut symbols = if !event.state.is_pressed() {
            Vec::new()
        } else if let Some(character) = shortcut_character(event, modifiers, self.traits.is_x11) {
            vec![Keysym(character.into())]
        } else {
            self.uncombined(event).unwrap_or_else(|| symbols(event))
        };

        symbols.iter_mut().for_each(|symbol| *symbol = self.translate(*symbol));
        if event.state.is_pressed() && !is_modifier(event) {
            self.accent = if let (Key::Dead(accent), None) = (&event.logical_key, &event.text) {
                *accent
            } else {
                None
            };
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
        let accent = self
            .accent
            .filter(|_| event.text.is_none())?
            .to_string()
            .replace('´', "'")
            .replace('¨', "\"");

        match event.logical_key {
            Key::Named(NamedKey::Backspace) => Some(Vec::new()),
            Key::Unidentified(NativeKey::Xkb(symbol)) => {
                Some(symbols_of(&format!("{accent}{}", xkeysym::Keysym::new(symbol).key_char()?)).collect())
            }
            _ => None,
        }
    }

    pub fn release_all(&mut self) -> Input {
        // Until the window has the keyboard again, the locks may change unseen.
        *self = Self::new(self.traits);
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
    let symbol = |c| {
        if c == '\n' {
            key::Return
        } else {
            xkeysym::Keysym::from_char(c).raw()
        }
    };

    text.chars().map(symbol).filter(|&raw| raw != 0).map(Keysym)
}

/// What types `text`.
pub fn taps(text: &str) -> impl Iterator<Item = Input> {
    symbols_of(text).flat_map(tap)
}

pub fn is_modifier(event: &KeyEvent) -> bool {
    use NamedKey::*;
    matches!(event.logical_key, Key::Named(Hyper | AltGraph | CapsLock | NumLock))
        || function_symbol(event).is_some_and(|symbol| !modifier_of(symbol).is_empty())
}

/// Empty for a key that is no modifier.
pub fn modifier_of(symbol: Keysym) -> ModifiersState {
    // A right key's keysym follows that of the left one.
    let found = MODIFIERS
        .into_iter()
        .find(|&(_, left, _)| [left, left + 1].contains(&symbol.0));
    found.map(|(modifier, ..)| modifier).unwrap_or_default()
}

fn place_of(event: &KeyEvent) -> Option<u16> {
    event.physical_key.to_scancode().and_then(farhand_desktop::place_of)
}

/// The character of a shortcut, if that is a letter or is not what the key types. A letter is in lower case. In a layout
/// that is not Latin, the character is the one at that place in QWERTY.
pub fn shortcut_character(event: &KeyEvent, modifiers: ModifiersState, is_x11: bool) -> Option<char> {
    const LAST_LATIN: char = '\u{24f}';
    if (modifiers - ModifiersState::SHIFT).is_empty() {
        return None;
    }

    let typed: char = event.logical_key.to_text()?.parse().ok()?;
    if typed.is_ascii_alphabetic() {
        return Some(typed.to_ascii_lowercase());
    }

    let in_qwerty = qwerty::character_at(place_of(event)?, modifiers.shift_key())?.to_ascii_lowercase();

    // Greek and Hebrew have punctuation where QWERTY has letters, but so have AZERTY and Dvorak.
    let stands_for_letter =
        || in_qwerty.is_ascii_alphabetic() && is_x11 && KeyboardState::of_x11().is_some_and(|state| !state.is_latin);
    (typed > LAST_LATIN || stands_for_letter()).then_some(in_qwerty)
}

/// Usually one; several for a compose sequence that gives several; none for a key that stays here.
fn symbols(event: &KeyEvent) -> Vec<Keysym> {
    match event.text.as_deref() {
        _ if let Some(symbol) = names::keypad(event) => vec![Keysym(symbol)],
        Some(text) if !text.contains(char::is_control) => symbols_of(text).collect(),
        // The Linefeed key, which is how programs that type for the user end a line.
        Some("\n") => vec![Keysym(key::Return)],
        _ => function_symbol(event).into_iter().collect(),
    }
}

/// The symbol of a key that types no text, unless it stays here.
fn function_symbol(event: &KeyEvent) -> Option<Keysym> {
    match event.logical_key {
        Key::Named(name) => names::named(name, event.location == KeyLocation::Right).map(Keysym),
        Key::Unidentified(NativeKey::Xkb(symbol)) => names::unnamed(symbol).map(Keysym),
        _ => None,
    }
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
