//! Between a session's input and AutoControl's actions. Its keys are named by their labels, and ours by their meaning.

mod hands;
mod interpreter;

use farhand_protocol::message::{Button, Keysym};
pub use hands::Hands;
pub use interpreter::Interpreter;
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

/// Whether it makes a shortcut of the keys that follow.
fn is_command(Keysym(symbol): Keysym) -> bool {
    matches!(symbol, key::Control_L | key::Control_R | key::Meta_L..=key::Super_R)
}

/// The printable character that it types.
fn character(Keysym(symbol): Keysym) -> Option<char> {
    xkeysym::Keysym::new(symbol).key_char().filter(|it| !it.is_control())
}
