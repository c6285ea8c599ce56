//! Messages that the protocol handles by itself: housekeeping, signaling and the handshake.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Capability, Channel, Message};
use crate::handshake::Pairing;
use crate::{DeviceId, HostIdentity, Permissions, Reason, SecretKind};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    /// Sent when there has been nothing else to say.
    Beat,
    /// Asks for a beat at once.
    Probe,
    /// `frames` frames of pictures and pipes have arrived in all, the last of them at `at_us` on the receiver's clock.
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
    /// Either end, through a signaling server: it may be reachable here.
    Candidate(Candidate),
    /// Viewer, first.
    Hello {
        versions: Vec<u16>,
        capabilities: Vec<Capability>,
        /// A key with which it may come back if the session breaks.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        resume: Option<DeviceId>,
        /// A key to be remembered by.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pair: Option<Pairing>,
    },
    /// Host, second.
    Challenge {
        version: u16,
        capabilities: Vec<Capability>,
        host: HostIdentity,
        secret: SecretKind,
        spake: ByteBuf,
        #[serde(default)]
        totp: bool,
    },
    /// Viewer, third: it knows the secret.
    Proof {
        spake: ByteBuf,
        mac: ByteBuf,
        #[serde(default)]
        totp: Option<String>,
        /// Shows that it holds the key that its hello has named in `pair`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pair_signature: Option<ByteBuf>,
    },
    /// Viewer, third: it holds a key that the host knows.
    KeyProof { key: DeviceId, signature: ByteBuf },
    /// Host, last.
    Welcome {
        mac: ByteBuf,
        signature: ByteBuf,
        permissions: Permissions,
        #[serde(default)]
        paired: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub kind: CandidateKind,
    #[serde(with = "as_text")]
    pub address: SocketAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CandidateKind {
    Host,
    Reflexive,
    Relay,
}

/// Serde's own form of an address in CBOR is one that only Serde would know.
mod as_text {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::SocketAddr;

    pub fn serialize<S: Serializer>(address: &SocketAddr, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(address)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SocketAddr, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

impl Control {
    /// The complaint for receiving this message when another was due.
    pub fn instead_of(&self, due: &str) -> Reason {
        let name = match self {
            Self::Offer { .. } => "offer",
            Self::Answer { .. } => "answer",
            Self::Hello { .. } => "hello",
            Self::Challenge { .. } => "challenge",
            Self::Proof { .. } | Self::KeyProof { .. } => "proof",
            Self::Candidate(_) => "candidate",
            Self::Welcome { .. } => "welcome",
        };

        Reason::out_of_order(format_args!("{name} where {due} was due"))
    }
}

impl Message for Control {
    const CHANNEL: Channel = Channel::Control;
}
