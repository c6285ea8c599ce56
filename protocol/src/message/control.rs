//! Messages that the protocol handles by itself: housekeeping, signaling and the handshake.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Capability, Channel, Message};
use crate::{HostIdentity, Permissions, Reason, SecretKind};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    /// Sent when there has been nothing else to say.
    Beat,
    /// `frames` picture frames have arrived in all, the last of them at `at_us` on the receiver's clock.
    Receipt { frames: u64, at_us: u32 },
    /// The last message of a connection.
    Close(Reason),
}

impl Message for Link {
    const CHANNEL: Channel = Channel::Link;
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    /// Viewer, to set up WebRTC.
    Offer { sdp: String },
    /// Host: it awaits WebRTC on UDP `port` of the address that the viewer dialled.
    Answer { sdp: String, port: u16 },
    /// Viewer, first.
    Hello { versions: Vec<u16>, capabilities: Vec<Capability> },
    /// Host, second.
    Challenge { version: u16, capabilities: Vec<Capability>, host: HostIdentity, secret: SecretKind, spake: ByteBuf },
    /// Viewer, third.
    Proof { spake: ByteBuf, mac: ByteBuf },
    /// Host, last.
    Welcome { mac: ByteBuf, signature: ByteBuf, permissions: Permissions },
}

impl Control {
    /// The complaint for receiving this message when another was due.
    pub fn instead_of(&self, due: &str) -> Reason {
        let name = match self {
            Self::Offer { .. } => "offer",
            Self::Answer { .. } => "answer",
            Self::Hello { .. } => "hello",
            Self::Challenge { .. } => "challenge",
            Self::Proof { .. } => "proof",
            Self::Welcome { .. } => "welcome",
        };
        Reason::out_of_order(format_args!("{name} where {due} was due"))
    }
}

impl Message for Control {
    const CHANNEL: Channel = Channel::Control;
}
