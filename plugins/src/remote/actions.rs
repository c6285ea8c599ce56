//! Turns AutoControl's input actions into messages of Farhand's input channel.

use farhand_actions::Stop;
use farhand_desktop::Key;
use farhand_protocol::message::Input;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::desktop::{ButtonName, KeyName, symbol_of};
use crate::types::{Integer, Text};

const MAX_TEXT_BYTES: usize = 64 << 10;
/// An X11 keycode is this much more than the key's evdev code, which the input channel carries.
const X11_OFFSET: u32 = 8;

#[derive(Deserialize, JsonSchema)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Action {
    MouseMove {
        x: Integer,
        y: Integer,
    },
    MouseMoveRelative {
        dx: Option<i16>,
        dy: Option<i16>,
    },
    MouseClick {
        button: Option<ButtonName>,
        x: Option<Integer>,
        y: Option<Integer>,
    },
    MousePress {
        button: Option<ButtonName>,
    },
    MouseRelease {
        button: Option<ButtonName>,
    },
    MouseScroll {
        amount: i16,
        x: Option<Integer>,
        y: Option<Integer>,
    },
    KeyPress {
        keycode: KeyName,
    },
    KeyRelease {
        keycode: KeyName,
    },
    Type {
        text: Option<Text>,
    },
    Ping,
}

impl Action {
    /// The messages that perform this action, in order.
    pub fn inputs(self) -> Result<Vec<Input>, Stop> {
        let or_default = |button: Option<ButtonName>| button.unwrap_or_default().0;
        let inputs = match self {
            Self::MouseMove { x, y } => move_pointer(Some(x), Some(y))?,
            Self::MouseMoveRelative { dx, dy } => vec![Input::MoveBy(dx.unwrap_or(0), dy.unwrap_or(0))],
            Self::MouseClick { button, x, y } => {
                let button = or_default(button);
                let mut inputs = move_pointer(x, y)?;
                inputs.push(Input::ButtonDown(button));
                inputs.push(Input::ButtonUp(button));
                inputs
            }
            Self::MousePress { button } => vec![Input::ButtonDown(or_default(button))],
            Self::MouseRelease { button } => vec![Input::ButtonUp(or_default(button))],
            Self::MouseScroll { amount, x, y } => {
                let notch = Input::Wheel(0, -amount.signum() as i8);
                let mut inputs = move_pointer(x, y)?;
                inputs.extend(std::iter::repeat_n(notch, amount.unsigned_abs().into()));
                inputs
            }
            Self::KeyPress { keycode } => vec![Keystroke::of(&keycode)?.down],
            Self::KeyRelease { keycode } => vec![Keystroke::of(&keycode)?.up],
            Self::Type { text: Some(text) } => type_text(&text.0)?,
            Self::Type { text: None } | Self::Ping => Vec::new(),
        };
        Ok(inputs)
    }
}

/// Moves the pointer if both coordinates are given.
fn move_pointer(x: Option<Integer>, y: Option<Integer>) -> Result<Vec<Input>, Stop> {
    let (Some(Integer(x)), Some(Integer(y))) = (x, y) else {
        return Ok(Vec::new());
    };

    match (u16::try_from(x), u16::try_from(y)) {
        (Ok(x), Ok(y)) => Ok(vec![Input::Move(x, y)]),
        _ => Err(Stop::Failed(format!("({x}, {y}) is on no screen; give a point on it"))),
    }
}

/// The messages that press and release one key.
struct Keystroke {
    down: Input,
    up: Input,
}

impl Keystroke {
    fn of(name: &KeyName) -> Result<Self, Stop> {
        match name.key {
            Key::Labelled(symbol) => Ok(Self {
                down: Input::KeyDown(symbol),
                up: Input::KeyUp(symbol),
            }),
            Key::Code(keycode @ 9..=255) => {
                let code = (keycode - X11_OFFSET) as u16;
                Ok(Self {
                    down: Input::PlaceDown(code),
                    up: Input::PlaceUp(code),
                })
            }
            _ => Err(Stop::Failed(format!(
                "{} is no X11 keycode; use the key's name",
                name.written
            ))),
        }
    }
}

fn type_text(text: &str) -> Result<Vec<Input>, Stop> {
    let unfit = || Stop::because("the text is over 64 KiB, or has a control character; send less");
    if text.len() > MAX_TEXT_BYTES {
        return Err(unfit());
    }

    let mut inputs = Vec::new();
    for character in text.replace("\r\n", "\n").chars() {
        let symbol = symbol_of(character).ok_or_else(unfit)?;
        inputs.push(Input::KeyDown(symbol));
        inputs.push(Input::KeyUp(symbol));
    }
    Ok(inputs)
}
