//! The extra handshake messages that let a host ask its user before it admits a viewer.

use serde::{Deserialize, Serialize};

use crate::message::{Capability, Channel, Message};

/// The most bytes in a viewer's name.
pub const MAX_NAME: usize = 400;

impl Capability {
    /// The viewer sends its name, and can wait while the host's user is asked. A viewer announces this by having a
    /// name.
    pub const ASK: Self = Self::named("ask");
}

/// What ends that have [`Capability::ASK`] send between the four messages of the handshake.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AskMessage {
    /// The viewer's name, sent before its proof.
    Name(String),
    /// Sent by the host after a correct proof: its decision may take this long.
    Waiting { seconds: u32 },
}

impl AskMessage {
    /// Makes the message for `name`, shortened if need be.
    pub fn name(name: &str) -> Self {
        Self::Name(name[..name.floor_char_boundary(MAX_NAME)].to_owned())
    }
}

impl Message for AskMessage {
    const CHANNEL: Channel = Channel::Control;
}
