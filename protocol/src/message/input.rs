//! The messages of the input channel: mouse and keyboard events, from the viewer to the host.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Reason;

/// One mouse or keyboard event of the viewer's user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Input {
    /// The pointer moved to this pixel of the host's screen: x, then y.
    Move(u16, u16),
    /// A button went down.
    ButtonDown(Button),
    /// A button came up.
    ButtonUp(Button),
    /// The wheel turned by whole notches: to the right, then downwards.
    Wheel(i8, i8),
    /// A key went down, or repeats.
    KeyDown(Keysym),
    /// A key came up.
    KeyUp(Keysym),
    /// Releases every key and button that this viewer holds.
    ReleaseAll,
    /// The pointer moved by this many pixels: to the right, then downwards.
    MoveBy(i16, i16),
    /// The key at this physical position went down, or repeats. The host's layout decides what it means. Positions are
    /// Linux's input event codes, on every system.
    PlaceDown(u16),
    /// The key at this physical position came up.
    PlaceUp(u16),
    /// The state of Caps Lock and then Num Lock at the viewer, where it is known. The host matches them, so that keys
    /// that are sent by position type what the user expects. This needs [`super::Capability::LOCK_KEYS`].
    Locks(Option<bool>, Option<bool>),
}

impl Message for Input {
    const CHANNEL: Channel = Channel::Input;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::KeyDown(Keysym(keysym)) if !(1..1 << 29).contains(keysym) => {
                Err(Reason::malformed(format_args!("{keysym:#x} is no keysym")))
            }
            _ => Ok(()),
        }
    }
}

/// A mouse button.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Button {
    Left,
    Middle,
    Right,
    Back,
    Forward,
}

/// What a key means, whatever its place on the keyboard: an X11 keysym, on every system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Keysym(pub u32);
