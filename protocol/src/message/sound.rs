//! The messages for sound: the host's output goes to the viewer, and the viewer's microphone goes to the host.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};

/// 10 ms of Opus at 48 kHz in stereo. A packet may be lost or reordered, and none is sent for silence.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SoundPacket(
    /// The sequence number, which grows by one with each packet.
    pub u32,
    /// The Opus packet.
    #[serde(with = "serde_bytes")]
    pub Vec<u8>,
);

/// The messages of the sound channel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Sound {
    /// The viewer says whether it wants the host's sound.
    Listen(bool),
    /// The host sends what it plays.
    Opus(SoundPacket),
    /// The host cannot capture sound for now, for this reason.
    Trouble(String),
}

impl Message for Sound {
    const CHANNEL: Channel = Channel::Sound;
}

/// The messages of the microphone channel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mic {
    /// The viewer sends what its microphone records.
    Opus(SoundPacket),
    /// The host cannot play the microphone for now, for this reason.
    Trouble(String),
}

impl Message for Mic {
    const CHANNEL: Channel = Channel::Mic;
}
