//! What concerns all who share a host: chat, and changes of permission.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::{Permissions, Reason};

/// The most bytes in a line of chat.
pub const MAX_CHAT: usize = 4000;
const MAX_NAME: usize = 400;

/// What a viewer says to the room.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RoomRequest {
    /// It wants to hear of the room, and goes by this name.
    Join(String),
    /// A line of chat, for everyone.
    Say(String),
}

impl Message for RoomRequest {
    const CHANNEL: Channel = Channel::Room;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::Join(name) => check_chat(name, ""),
            Self::Say(text) => check_chat("", text),
        }
    }
}

/// What a host tells a viewer who has joined.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RoomEvent {
    /// This is what the viewer may do from now on.
    Permissions(Permissions),
    /// Someone else has said something.
    #[allow(missing_docs, reason = "the names say it all")]
    Chat { from: String, text: String },
}

impl Message for RoomEvent {
    const CHANNEL: Channel = Channel::Room;

    fn check(&self) -> Result<(), Reason> {
        if let Self::Chat { from, text } = self {
            check_chat(from, text)
        } else {
            Ok(())
        }
    }
}

fn check_chat(name: &str, text: &str) -> Result<(), Reason> {
    let is_short = name.len() <= MAX_NAME && text.len() <= MAX_CHAT;
    is_short
        .then_some(())
        .ok_or_else(|| Reason::malformed("a name or a line of chat that is too long"))
}
