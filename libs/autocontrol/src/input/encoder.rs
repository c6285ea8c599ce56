//! From input to the actions of AutoControl's host, which does not say which system it runs on.

use farhand_protocol::message::{Input, Keysym};
use serde_json::{Value, json};
use xkeysym::key;

use super::{BUTTONS, character, is_command, is_shift};
use crate::wire::{Kind, Packet};

/// Of a key's names, the one that most systems know.
const NAMES: [(&[u32], &str); 24] = [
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

/// Remembers what is held on the host.
#[derive(Default)]
pub struct Hands {
    /// What lets go of each, in the session's terms and in the host's.
    held: Vec<(Input, Value)>,
}

impl Hands {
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
                .extract_if(.., |(it, _)| *it == up)
                .map(|(_, release)| release)
                .collect(),
        }
    }

    fn hold(&mut self, up: Input, [press, release]: [Value; 2]) -> Vec<Value> {
        self.held.retain(|(it, _)| *it != up);
        self.held.push((up, release));
        vec![press]
    }

    /// A character is pressed as a key, and so can be held, only where that is sure to mean it. Others are typed.
    fn press(&mut self, symbol: Keysym) -> Vec<Value> {
        let holds = |kind: fn(Keysym) -> bool| {
            self.held
                .iter()
                .any(|(up, _)| matches!(*up, Input::KeyUp(it) if kind(it)))
        };
        let has_shift = holds(is_shift);
        let is_shortcut = holds(is_command);
        let is_plain = |c: char| {
            if has_shift {
                c.is_ascii_uppercase()
            } else {
                c.is_ascii_lowercase() || c.is_ascii_digit()
            }
        };

        let name = match (
            NAMES.iter().find(|(symbols, _)| symbols.contains(&symbol.0)),
            symbol.0,
            character(symbol),
        ) {
            (Some((_, name)), ..) => (*name).to_owned(),
            (_, key::F1..=key::F24, _) => format!("f{}", symbol.0 - key::F1 + 1),
            (.., Some(c)) if is_shortcut || is_plain(c) => c.to_ascii_lowercase().to_string(),
            (.., Some(c)) => {
                // The host presses and releases Shift for itself.
                let [down, up] = strokes("shift").map(|stroke| has_shift.then_some(stroke));
                return [up, Some(json!({"action": "type", "text": c})), down]
                    .into_iter()
                    .flatten()
                    .collect();
            }
            _ => return Vec::new(),
        };

        self.hold(Input::KeyUp(symbol), strokes(&name))
    }
}

fn strokes(name: &str) -> [Value; 2] {
    ["key_press", "key_release"].map(|action| json!({"action": action, "keycode": name}))
}
