//! Translates between a session's input and AutoControl's actions. AutoControl names keys by their labels, and Farhand
//! by their keysyms.

mod decoder;
mod encoder;

pub use decoder::ActionDecoder;
pub use encoder::ActionEncoder;
use farhand_protocol::message::{Button, Keysym};
use xkeysym::key;

const BUTTONS: [(Button, &str); 5] = [
    (Button::Left, "left"),
    (Button::Middle, "middle"),
    (Button::Right, "right"),
    (Button::Back, "x1"),
    (Button::Forward, "x2"),
];

fn is_shift(Keysym(symbol): Keysym) -> bool {
    matches!(symbol, key::Shift_L | key::Shift_R)
}

/// Whether the key turns the keys that follow into a shortcut.
fn is_shortcut_modifier(Keysym(symbol): Keysym) -> bool {
    matches!(symbol, key::Control_L | key::Control_R | key::Meta_L..=key::Super_R)
}

/// Returns the printable character that the key types.
fn character(Keysym(symbol): Keysym) -> Option<char> {
    xkeysym::Keysym::new(symbol)
        .key_char()
        .filter(|typed| !typed.is_control())
}
