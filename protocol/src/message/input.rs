//! Mouse and keyboard, from viewer to host.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Reason;

/// One thing that the viewer's user did.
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
    /// Everything that this viewer holds comes up.
    ReleaseAll,
    /// The pointer moved by this many pixels: to the right, then downwards.
    MoveBy(i16, i16),
    /// The key at this place went down, or repeats. The host's layout says what it means.
    /// Places are Linux's input event codes, on every system.
    PlaceDown(u16),
    /// The key at this place came up.
    PlaceUp(u16),
    /// Whether Caps Lock, and then Num Lock, is on at the viewer, where that is known. The host's follow, so that keys
    /// which are sent by their place type what the user expects. This needs [`super::Capability::LOCK_KEYS`].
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
