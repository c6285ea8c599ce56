//! The messages of the forward channel. Each pipe carries one TCP connection that the host makes for the viewer.

use serde::{Deserialize, Serialize};

use super::piped::Piped;
use super::{Channel, Message};

/// A message about one forwarded connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Forward {
    /// Sent first by the viewer: the name or address, and the port, to connect to.
    Connect(String, u16),
    /// The host could not connect, for this reason.
    Failed(String),
    /// The next bytes, in either direction.
    Data(#[serde(with = "serde_bytes")] Vec<u8>),
    /// The sender has no more bytes to send. If a pipe closes without this, the connection was cut.
    End,
}

impl Message for Forward {
    const CHANNEL: Channel = Channel::Forward;
}

impl Piped for Forward {
    const WINDOW: usize = 1 << 20;
    const MAX_PIPES: usize = 256;
}
