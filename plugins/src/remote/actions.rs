//! AutoControl's input actions, as messages of Farhand's input channel.

use farhand_actions::Stop;
use farhand_desktop::Key;
use farhand_protocol::message::Input;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::desktop::{ButtonName, KeyName, symbol_of};
use crate::types::{Text, Whole};

const MAX_TEXT: usize = 64 << 10;
/// An X11 keycode is this much more than the key's place.
const X11_OFFSET: u32 = 8;

#[derive(Deserialize, JsonSchema)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Action {
    MouseMove {
        x: Whole,
        y: Whole,
    },
    MouseMoveRelative {
        dx: Option<i16>,
        dy: Option<i16>,
    },
    MouseClick {
        button: Option<ButtonName>,
        x: Option<Whole>,
        y: Option<Whole>,
    },
    MousePress {
        button: Option<ButtonName>,
    },
    MouseRelease {
        button: Option<ButtonName>,
    },
    MouseScroll {
        amount: i16,
        x: Option<Whole>,
        y: Option<Whole>,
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
    pub fn inputs(self) -> Result<Vec<Input>, Stop> {
        let which = |button: Option<ButtonName>| button.unwrap_or_default().0;
        Ok(match self {
            Self::MouseMove { x, y } => aim(Some(x), Some(y))?,
            Self::MouseMoveRelative { dx, dy } => vec![Input::MoveBy(dx.unwrap_or(0), dy.unwrap_or(0))],
            Self::MouseClick { button, x, y } => [
                aim(x, y)?,
                vec![Input::ButtonDown(which(button)), Input::ButtonUp(which(button))],
            ]
            .concat(),
            Self::MousePress { button } => vec![Input::ButtonDown(which(button))],
            Self::MouseRelease { button } => vec![Input::ButtonUp(which(button))],
            Self::MouseScroll { amount, x, y } => [
                aim(x, y)?,
                vec![Input::Wheel(0, -amount.signum() as i8); amount.unsigned_abs().into()],
            ]
            .concat(),
            Self::KeyPress { keycode } => vec![strokes(&keycode)?[0]],
            Self::KeyRelease { keycode } => vec![strokes(&keycode)?[1]],
            Self::Type { text } => typing(&text.map_or(String::new(), |text| text.0))?,
            Self::Ping => Vec::new(),
        })
    }
}

fn aim(x: Option<Whole>, y: Option<Whole>) -> Result<Vec<Input>, Stop> {
    let Some((Whole(x), Whole(y))) = x.zip(y) else {
        return Ok(Vec::new());
    };
    let point = u16::try_from(x).ok().zip(u16::try_from(y).ok());
    point
        .map(|(x, y)| vec![Input::Move(x, y)])
        .ok_or_else(|| Stop::Failed(format!("({x}, {y}) is on no screen; give a point on it")))
}

/// Down, and up.
fn strokes(name: &KeyName) -> Result<[Input; 2], Stop> {
    match name.key {
        Key::Labelled(symbol) => Ok([Input::KeyDown(symbol), Input::KeyUp(symbol)]),
        Key::Code(code @ 9..=255) => {
            Ok([Input::PlaceDown, Input::PlaceUp].map(|input| input((code - X11_OFFSET) as u16)))
        }
        _ => Err(Stop::Failed(format!(
            "{} is no X11 keycode; use the key's name",
            name.written
        ))),
    }
}

fn typing(text: &str) -> Result<Vec<Input>, Stop> {
    let symbols: Option<Vec<_>> = (text.len() <= MAX_TEXT)
        .then(|| text.replace("\r\n", "\n").chars().map(symbol_of).collect())
        .flatten();
    let symbols =
        symbols.ok_or_else(|| Stop::because("the text is over 64 KiB, or has a control character; send less"))?;
    Ok(symbols
        .into_iter()
        .flat_map(|symbol| [Input::KeyDown(symbol), Input::KeyUp(symbol)])
        .collect())
}
