//! Translates the actions of AutoControl's viewer into a session's input.

use farhand_protocol::message::{Button, Input, Keysym};
use serde::Deserialize;

use super::{BUTTONS, character, is_shift, is_shortcut_modifier};
use crate::wire::Packet;

const MAX_HELD: usize = 256;
/// An X key code is the key's Linux scan code plus this.
const FIRST_CODE: u16 = 8;

#[derive(Deserialize)]
struct Action {
    action: String,
    x: Option<f64>,
    y: Option<f64>,
    dx: Option<f64>,
    dy: Option<f64>,
    amount: Option<f64>,
    button: Option<String>,
    keycode: Option<Key>,
    text: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Key {
    Name(String),
    Code(u16),
}

pub struct ActionDecoder {
    key_named: fn(&str) -> Option<Keysym>,
    held: Vec<Keysym>,
}

impl ActionDecoder {
    pub fn new(key_named: fn(&str) -> Option<Keysym>) -> Self {
        Self {
            key_named,
            held: Vec::new(),
        }
    }

    /// An action that is malformed or unknown does nothing.
    pub fn handle(&mut self, packet: &Packet) -> Vec<Input> {
        packet
            .parse()
            .and_then(|action| self.interpret(action))
            .unwrap_or_default()
    }

    fn interpret(&mut self, action: Action) -> Option<Vec<Input>> {
        let move_to = action.x.zip(action.y).map(|(x, y)| Input::Move(x as u16, y as u16));
        let after_move = |inputs: &[Input]| move_to.iter().chain(inputs).copied().collect();
        let button = button(action.button.as_deref().unwrap_or("left"));
        Some(match (action.action.as_str(), action.keycode) {
            ("mouse_move", _) => vec![move_to?],
            ("mouse_move_relative", _) => vec![Input::MoveBy(
                action.dx.unwrap_or(0.0) as i16,
                action.dy.unwrap_or(0.0) as i16,
            )],
            ("mouse_click", _) => after_move(&[Input::ButtonDown(button?), Input::ButtonUp(button?)]),
            ("mouse_press", _) => vec![Input::ButtonDown(button?)],
            ("mouse_release", _) => vec![Input::ButtonUp(button?)],
            ("mouse_scroll", _) => after_move(&[Input::Wheel(0, -action.amount? as i8)]),
            ("key_press", Some(Key::Code(code))) => vec![Input::PlaceDown(code.checked_sub(FIRST_CODE)?)],
            ("key_release", Some(Key::Code(code))) => vec![Input::PlaceUp(code.checked_sub(FIRST_CODE)?)],
            ("key_press", Some(Key::Name(name))) => vec![self.press((self.key_named)(&name)?)],
            ("key_release", Some(Key::Name(name))) => self.release((self.key_named)(&name)?),
            ("type", _) => {
                let text = action.text?.replace("\r\n", "\n");
                let symbols = text
                    .chars()
                    .filter_map(|c| (self.key_named)(c.encode_utf8(&mut [0; 4])));
                symbols
                    .flat_map(|symbol| [Input::KeyDown(symbol), Input::KeyUp(symbol)])
                    .collect()
            }
            _ => return None,
        })
    }

    /// Presses a key. A script holds Shift and presses `a` to get `A`, so a letter is capitalised while Shift is held.
    fn press(&mut self, symbol: Keysym) -> Input {
        let holds = |kind: fn(Keysym) -> bool| self.held.iter().copied().any(kind);
        let letter = character(symbol)
            .filter(|typed| typed.is_ascii_lowercase() && holds(is_shift) && !holds(is_shortcut_modifier));
        let symbol = letter.map_or(symbol, |letter| Keysym(letter.to_ascii_uppercase().into()));
        if !self.held.contains(&symbol) && self.held.len() < MAX_HELD {
            self.held.push(symbol);
        }
        Input::KeyDown(symbol)
    }

    /// Releases a key. AutoControl's window names a key by what it would type at that moment, so a key that was pressed
    /// as `!` may be released as `1`.
    fn release(&mut self, symbol: Keysym) -> Vec<Input> {
        let label =
            |symbol| character(symbol).map(|typed| typed.to_lowercase().next().filter(|typed| typed.is_alphabetic()));
        let is_held = self.held.contains(&symbol);
        let is_released = |held: &mut Keysym| {
            *held == symbol || (!is_held && label(symbol).is_some() && label(*held) == label(symbol))
        };
        self.held.extract_if(.., is_released).map(Input::KeyUp).collect()
    }
}

fn button(name: &str) -> Option<Button> {
    let name = name.strip_prefix("mouse_").unwrap_or(name);
    BUTTONS
        .into_iter()
        .find_map(|(button, known)| (known == name).then_some(button))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::wire::Kind;

    fn interpret(actions: impl IntoIterator<Item = Value>) -> Vec<Input> {
        let named = |name: &str| {
            name.parse::<char>()
                .map_or(Some(xkeysym::key::Shift_L), |c| Some(c.into()))
                .map(Keysym)
        };
        let mut decoder = ActionDecoder::new(named);
        actions
            .into_iter()
            .flat_map(|action| decoder.handle(&Kind::Input.json(action)))
            .collect()
    }

    #[test]
    fn a_key_comes_up_whatever_shift_has_made_of_its_name() {
        for (down, up, symbol) in [("A", "a", 'A'), ("a", "a", 'A'), ("!", "1", '!')] {
            let steps = [
                ("key_press", "shift"),
                ("key_press", down),
                ("key_release", "shift"),
                ("key_release", up),
            ];

            let inputs = interpret(steps.map(|(action, key)| json!({"action": action, "keycode": key})));
            let symbol = Keysym(symbol.into());
            assert_eq!([inputs[1], inputs[3]], [Input::KeyDown(symbol), Input::KeyUp(symbol)]);
        }
    }

    #[test]
    fn numbers_are_brought_into_range_and_nonsense_is_skipped() {
        let inputs = interpret([
            json!({"action": "mouse_move", "x": -5, "y": 1e99}),
            json!({"action": "mouse_scroll", "amount": 1000}),
            json!({"action": "mouse_move", "x": 1}),
            json!({"action": "mouse_click", "button": "tail"}),
            json!({"action": "key_press", "keycode": 3}),
            json!({"action": "shell"}),
            json!([]),
        ]);

        assert_eq!(inputs, [Input::Move(0, u16::MAX), Input::Wheel(0, i8::MIN)]);
    }
}
