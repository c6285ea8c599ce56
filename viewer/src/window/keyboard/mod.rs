//! Turns the window's key events into messages of the input channel.
//!
//! The viewer's layout decides what is typed. So the keys that only choose a symbol (Caps Lock, Num Lock, AltGr, dead
//! keys) are not sent, and the symbol is. For games, the physical key (its "place") can be sent instead, and the
//! host's locks then follow the viewer's.

mod locks;
mod names;

use std::collections::HashMap;

use farhand_desktop::{KeyboardState, qwerty};
use farhand_protocol::message::{Input, Keysym};
use farhand_system::HAS_COMMAND_KEY;
use locks::Locks;
use winit::event::KeyEvent;
use winit::keyboard::{Key, KeyCode, KeyLocation, ModifiersState, NamedKey, NativeKey, PhysicalKey};
use winit::platform::scancode::PhysicalKeyExtScancode;
use xkeysym::key;

#[derive(Clone, Copy)]
pub enum KeyMode {
    /// Send what a key means in the viewer's layout.
    Symbols,
    /// Send which key it is, for the host's layout to read.
    Physical {
        /// A repeat reaches the host's programs as a release and a press, which a game would not want.
        repeats: bool,
    },
}

/// A modifier, with the keysym and the physical code of its left key.
struct Modifier {
    flag: ModifiersState,
    symbol: u32,
    place: u16,
}

#[rustfmt::skip]
const MODIFIERS: [Modifier; 4] = [
    Modifier { flag: ModifiersState::CONTROL, symbol: key::Control_L, place: 29 },
    Modifier { flag: ModifiersState::ALT, symbol: key::Alt_L, place: 56 },
    Modifier { flag: ModifiersState::SUPER, symbol: key::Super_L, place: 125 },
    Modifier { flag: ModifiersState::SHIFT, symbol: key::Shift_L, place: 42 },
];

/// What the keyboard needs to know about this system and the host's.
#[derive(Clone, Copy, Default)]
pub struct KeyboardConfig {
    pub is_x11: bool,
    pub host_has_command_key: bool,
    pub host_follows_locks: bool,
}

#[derive(Default)]
pub struct Keyboard {
    config: KeyboardConfig,
    /// The symbol that each held key was pressed as. It is released as the same, even if the modifiers have changed.
    held: HashMap<PhysicalKey, Keysym>,
    /// The modifier keys whose press the host has been sent.
    held_modifiers: HashMap<PhysicalKey, ModifiersState>,
    /// The modifiers that were pressed on the host with no key of their own, each with the message that releases it.
    implied_modifiers: Vec<(ModifiersState, Input)>,
    locks: Locks,
    /// The accent of a dead key that waits for its letter.
    accent: Option<char>,
    /// Whether a Mac's right Option key is held.
    is_option_down: bool,
}

impl Keyboard {
    pub fn new(config: KeyboardConfig) -> Self {
        Self {
            config,
            ..Self::default()
        }
    }

    pub fn handle(&mut self, event: &KeyEvent, modifiers: ModifiersState, mode: KeyMode, send: impl FnMut(Input)) {
        if !event.state.is_pressed() {
            self.held_modifiers.remove(&event.physical_key);
        } else if let Some(modifier) = function_symbol(event).map(modifier_of)
            && !modifier.is_empty()
        {
            self.held_modifiers.insert(event.physical_key, modifier);
        }

        match mode {
            KeyMode::Physical { repeats } if event.repeat && !repeats => {}
            KeyMode::Physical { .. } => self.send_physical(event, modifiers, send),
            KeyMode::Symbols => self.send_symbols(event, modifiers, send),
        }
    }

    /// Presses on the host any of `modifiers` whose key press the window has not seen. Such a modifier was held while
    /// the window got the focus, or is a sticky key, or the layout makes it from another key.
    pub fn press_modifiers(&mut self, modifiers: ModifiersState, mode: KeyMode, mut send: impl FnMut(Input)) {
        let mut unsent = modifiers;
        for &held in self.held_modifiers.values() {
            unsent -= held;
        }
        for &(implied, _) in &self.implied_modifiers {
            unsent -= implied;
        }

        for Modifier { flag, symbol, place } in MODIFIERS {
            if unsent.contains(flag) {
                let [press, release] = match mode {
                    KeyMode::Symbols => tap(self.translate(Keysym(symbol))),
                    KeyMode::Physical { .. } => [Input::PlaceDown(place), Input::PlaceUp(place)],
                };
                send(press);
                self.implied_modifiers.push((flag, release));
            }
        }
    }

    /// Releases the modifiers that [`Self::press_modifiers`] has pressed, once they are off.
    pub fn handle_modifiers(&mut self, modifiers: ModifiersState, mut send: impl FnMut(Input)) {
        let now_off = self
            .implied_modifiers
            .extract_if(.., |(flag, _)| !modifiers.contains(*flag));
        for (_, release) in now_off {
            send(release);
        }
    }

    fn translate(&self, symbol: Keysym) -> Keysym {
        translate(symbol, HAS_COMMAND_KEY, self.config.host_has_command_key)
    }

    fn send_physical(&mut self, event: &KeyEvent, modifiers: ModifiersState, mut send: impl FnMut(Input)) {
        let Some(place) = place_of(event) else { return };
        if !event.state.is_pressed() {
            return send(Input::PlaceUp(place));
        }

        if self.config.host_follows_locks && !event.repeat {
            let depends_on_locks = !is_modifier(event);
            if depends_on_locks && self.config.is_x11 {
                self.locks.ask_x11();
            }

            self.locks.handle_press(event, modifiers);

            // The locks are sent with each key, since whoever sits at the host may have changed them there.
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

        let mut symbols = Vec::new();
        if event.state.is_pressed() {
            symbols = self.pressed_symbols(event, modifiers);
            if !is_modifier(event) {
                self.accent = match (&event.logical_key, &event.text) {
                    (Key::Dead(accent), None) => *accent,
                    _ => None,
                };
            }
        }

        // Release what the key was held as, unless this is a repeat of the same symbol.
        if let Some(held) = self.held.remove(&event.physical_key)
            && symbols != [held]
        {
            send(Input::KeyUp(held));
        }

        // Only the last symbol stays held.
        let Some(last) = symbols.pop() else { return };
        for symbol in symbols {
            send(Input::KeyDown(symbol));
            send(Input::KeyUp(symbol));
        }
        self.held.insert(event.physical_key, last);
        send(Input::KeyDown(last));
    }

    /// The symbols to send for a key that has gone down.
    fn pressed_symbols(&self, event: &KeyEvent, mut modifiers: ModifiersState) -> Vec<Keysym> {
        if self.is_option_down {
            modifiers -= ModifiersState::ALT;
        }

        let mut symbols = match shortcut_character(event, modifiers, self.config.is_x11) {
            Some(character) => vec![Keysym(character.into())],
            None => self.after_dead_key(event).unwrap_or_else(|| symbols(event)),
        };
        for symbol in &mut symbols {
            *symbol = self.translate(*symbol);
        }
        symbols
    }

    /// Handles a key that does not combine with the dead key before it. A character types both, with the accent as a
    /// space would leave it. Backspace takes back only the accent.
    fn after_dead_key(&self, event: &KeyEvent) -> Option<Vec<Keysym>> {
        if event.text.is_some() {
            return None;
        }
        let accent = match self.accent? {
            '´' => '\'',
            '¨' => '"',
            other => other,
        };

        match event.logical_key {
            Key::Named(NamedKey::Backspace) => Some(Vec::new()),
            Key::Unidentified(NativeKey::Xkb(symbol)) => {
                let character = xkeysym::Keysym::new(symbol).key_char()?;
                Some(symbols_of(&format!("{accent}{character}")).collect())
            }
            _ => None,
        }
    }

    pub fn release_all(&mut self) -> Input {
        // Until the window has the keyboard again, the locks may change unseen.
        *self = Self::new(self.config);
        Input::ReleaseAll
    }
}

/// Exchanges Ctrl and Command between a Mac and another system, so that the user's shortcut key becomes the host's.
/// A Mac host's own Ctrl can still be reached, by Super.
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

/// The presses and releases that type `text`.
pub fn inputs_for_text(text: &str) -> impl Iterator<Item = Input> {
    symbols_of(text).flat_map(tap)
}

pub fn is_modifier(event: &KeyEvent) -> bool {
    use NamedKey::*;
    matches!(event.logical_key, Key::Named(Hyper | AltGraph | CapsLock | NumLock))
        || function_symbol(event).is_some_and(|symbol| !modifier_of(symbol).is_empty())
}

/// The modifier that `symbol` sets. It is empty for any other key.
pub fn modifier_of(symbol: Keysym) -> ModifiersState {
    // A right key's keysym follows that of the left one.
    for modifier in MODIFIERS {
        if symbol.0 == modifier.symbol || symbol.0 == modifier.symbol + 1 {
            return modifier.flag;
        }
    }
    ModifiersState::empty()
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

/// The symbols that a key types. There is usually one, but a compose sequence can give several, and a key that is not
/// sent gives none.
fn symbols(event: &KeyEvent) -> Vec<Keysym> {
    match event.text.as_deref() {
        _ if let Some(symbol) = names::keypad(event) => vec![Keysym(symbol)],
        Some(text) if !text.contains(char::is_control) => symbols_of(text).collect(),
        // The Linefeed key, which is how programs that type for the user end a line.
        Some("\n") => vec![Keysym(key::Return)],
        _ => function_symbol(event).into_iter().collect(),
    }
}

/// The symbol of a key that types no text, unless that key is not sent.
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
