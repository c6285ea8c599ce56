//! Translates a session's input into actions for AutoControl's host, which does not say which system it runs on.

use farhand_protocol::message::{Input, Keysym};
use serde_json::{Value, json};
use xkeysym::key;

use super::{BUTTONS, character, is_shift, is_shortcut_modifier};
use crate::wire::{Kind, Packet};

/// The special keys. Where a key has several names in AutoControl, this is the one that most systems know.
const KEY_NAMES: [(&[u32], &str); 24] = [
    (&[key::BackSpace], "backspace"),
    (&[key::Tab, key::ISO_Left_Tab], "tab"),
    (&[key::Return, key::KP_Enter], "return"),
    (&[key::space], "space"),
    (&[key::Escape], "esc"),
    (&[key::Shift_L, key::Shift_R], "shift"),
    (&[key::Control_L, key::Control_R], "ctrl"),
    (&[key::Alt_L, key::Alt_R], "alt"),
    (&[key::Super_L, key::Super_R], "win"),
    (&[key::Menu], "apps"),
    (&[key::Prior, key::KP_Prior], "pageup"),
    (&[key::Next, key::KP_Next], "pagedown"),
    (&[key::Home, key::KP_Home], "home"),
    (&[key::End, key::KP_End], "end"),
    (&[key::Left, key::KP_Left], "left"),
    (&[key::Up, key::KP_Up], "up"),
    (&[key::Right, key::KP_Right], "right"),
    (&[key::Down, key::KP_Down], "down"),
    (&[key::Insert, key::KP_Insert], "insert"),
    (&[key::Delete, key::KP_Delete], "delete"),
    (&[key::Print], "prtsc"),
    (&[key::Pause], "pause"),
    (&[key::Scroll_Lock], "scrolllock"),
    (&[key::Help], "help"),
];

/// Translates input, and remembers which keys and buttons are held on the host.
#[derive(Default)]
pub struct ActionEncoder {
    /// For each held key or button: the input that releases it, and the action to send then.
    held: Vec<(Input, Value)>,
}

impl ActionEncoder {
    pub fn handle(&mut self, input: Input) -> Vec<Packet> {
        self.actions(input)
            .into_iter()
            .map(|action| Kind::Input.json(action))
            .collect()
    }

    pub fn release_all(&mut self) -> Vec<Packet> {
        self.handle(Input::ReleaseAll)
    }

    fn actions(&mut self, input: Input) -> Vec<Value> {
        match input {
            Input::Move(x, y) => vec![json!({"action": "mouse_move", "x": x, "y": y})],
            Input::MoveBy(dx, dy) => vec![json!({"action": "mouse_move_relative", "dx": dx, "dy": dy})],
            Input::Wheel(_, down) if down != 0 => vec![json!({"action": "mouse_scroll", "amount": -i16::from(down)})],
            Input::ButtonDown(button) => {
                let name = BUTTONS
                    .iter()
                    .find(|(known, _)| *known == button)
                    .map(|(_, name)| format!("mouse_{name}"));
                let action = |action| json!({"action": action, "button": name});
                self.hold(Input::ButtonUp(button), ["mouse_press", "mouse_release"].map(action))
            }
            Input::KeyDown(symbol) => self.press(symbol),
            Input::ReleaseAll => self.held.drain(..).rev().map(|(_, release)| release).collect(),
            up => self
                .held
                .extract_if(.., |(held, _)| *held == up)
                .map(|(_, release)| release)
                .collect(),
        }
    }

    fn hold(&mut self, up: Input, [press, release]: [Value; 2]) -> Vec<Value> {
        self.held.retain(|(held, _)| *held != up);
        self.held.push((up, release));
        vec![press]
    }

    /// Presses a key. A character is sent as a key, which can be held, only where that is sure to produce it. Other
    /// characters are typed.
    fn press(&mut self, symbol: Keysym) -> Vec<Value> {
        let holds = |kind: fn(Keysym) -> bool| {
            self.held
                .iter()
                .any(|(up, _)| matches!(*up, Input::KeyUp(held) if kind(held)))
        };
        let has_shift = holds(is_shift);
        let is_shortcut = holds(is_shortcut_modifier);
        let is_plain = |typed: char| {
            if has_shift {
                typed.is_ascii_uppercase()
            } else {
                typed.is_ascii_lowercase() || typed.is_ascii_digit()
            }
        };

        let special = KEY_NAMES.iter().find(|(symbols, _)| symbols.contains(&symbol.0));
        let name = if let Some((_, name)) = special {
            (*name).to_owned()
        } else if (key::F1..=key::F24).contains(&symbol.0) {
            format!("f{}", symbol.0 - key::F1 + 1)
        } else {
            match character(symbol) {
                Some(typed) if is_shortcut || is_plain(typed) => typed.to_ascii_lowercase().to_string(),
                Some(typed) => return type_character(typed, has_shift),
                None => return Vec::new(),
            }
        };

        self.hold(Input::KeyUp(symbol), press_and_release(&name))
    }
}

/// The host presses and releases Shift itself while it types. So a held Shift is released first, and pressed again
/// after.
fn type_character(typed: char, has_shift: bool) -> Vec<Value> {
    let action = json!({"action": "type", "text": typed});
    if !has_shift {
        return vec![action];
    }

    let [press_shift, release_shift] = press_and_release("shift");
    vec![release_shift, action, press_shift]
}

fn press_and_release(name: &str) -> [Value; 2] {
    ["key_press", "key_release"].map(|action| json!({"action": action, "keycode": name}))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shifted_symbol_is_typed_and_a_shifted_letter_is_held() {
        let mut encoder = ActionEncoder::default();
        let mut press = |symbol: u32| encoder.actions(Input::KeyDown(Keysym(symbol)));
        let [press_shift, release_shift] = press_and_release("shift");
        let [press_a, release_a] = press_and_release("a");

        assert_eq!(press(key::Shift_L), std::slice::from_ref(&press_shift));
        assert_eq!(
            press(key::exclam),
            [
                release_shift.clone(),
                json!({"action": "type", "text": "!"}),
                press_shift
            ]
        );
        assert_eq!(press(key::A), [press_a]);
        assert_eq!(encoder.actions(Input::ReleaseAll), [release_a, release_shift]);
    }
}
