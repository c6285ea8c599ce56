//! The in-memory link that joins the two sockets of a call.

use std::time::Duration;

use bytes::Bytes;
use tokio::sync::mpsc;

/// A call ends if one end is silent or blocked for this long. Each end sends something at least once a minute.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(150);

/// One end of the link. It holds two messages each way, so a slow reader slows the writer.
pub struct RelayEnd {
    pub to_other: mpsc::Sender<Bytes>,
    pub from_other: mpsc::Receiver<Bytes>,
}

impl RelayEnd {
    /// Makes both ends of a link.
    pub fn pair() -> (Self, Self) {
        let (to_second, from_first) = mpsc::channel(2);
        let (to_first, from_second) = mpsc::channel(2);

        let first = Self {
            to_other: to_second,
            from_other: from_second,
        };
        let second = Self {
            to_other: to_first,
            from_other: from_first,
        };
        (first, second)
    }
}
