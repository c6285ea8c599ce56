//! The clipboard, in one pipe that lasts as long as it is shared.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Piped;

/// What either end says about its clipboard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Clipboard {
    /// Something has been copied, and follows as `data`. It takes the place of a copy that has yet to arrive in full.
    Copy {
        /// The bytes of its text, its HTML and its PNG image, in the order in which they follow.
        sizes: [u32; 3],
        /// How many copies the sender had heard of. Of two that cross, the viewer's wins.
        heard: u64,
    },
    /// The next part.
    Data(#[serde(with = "serde_bytes")] Vec<u8>),
    /// Something has been copied that has none of those forms.
    Other,
    /// Something was not shared, for this reason.
    Trouble(String),
}

impl Message for Clipboard {
    const CHANNEL: Channel = Channel::Clipboard;
}

impl Piped for Clipboard {
    const WINDOW: usize = 4 << 20;
    const MAX_PIPES: usize = 4;
}
