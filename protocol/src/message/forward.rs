//! TCP connections that the host makes for the viewer, one in each pipe.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Piped;

/// What is said about one connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Forward {
    /// Viewer, first: connect to this name or address, and port.
    Connect(String, u16),
    /// Host: it could not, for this reason.
    Failed(String),
    /// Either: the next bytes.
    Data(#[serde(with = "serde_bytes")] Vec<u8>),
    /// Either: no more follow from this end. A pipe that closes without it was cut.
    End,
}

impl Message for Forward {
    const CHANNEL: Channel = Channel::Forward;
}

impl Piped for Forward {
    const WINDOW: usize = 1 << 20;
    const MAX_PIPES: usize = 256;
}
