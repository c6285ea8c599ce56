//! Sound: the host's output to the viewer, and the viewer's microphone to the host.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};

/// 10 ms of Opus at 48 kHz in stereo. It may be lost or overtaken, and none is sent for silence.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SoundPacket(
    /// One more than that of the packet before it.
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
    /// Viewer: whether it wants to hear the host.
    Listen(bool),
    /// Host: what it plays.
    Opus(SoundPacket),
    /// Host: there is no sound for now, for this reason.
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
    /// Viewer: what its microphone hears.
    Opus(SoundPacket),
    /// Host: it cannot play that for now, for this reason.
    Trouble(String),
}

impl Message for Mic {
    const CHANNEL: Channel = Channel::Mic;
}
