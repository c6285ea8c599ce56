//! The USB devices of both ends, and those that are being passed through.

use farhand_protocol::message::UsbDevice;
use tokio::task::AbortHandle;

/// The end of the session that a device is plugged into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Host,
    Viewer,
}

#[derive(Default)]
pub struct UsbState {
    /// The devices of each [`Side`], or `None` until they are known.
    pub devices: [Option<Result<Vec<UsbDevice>, String>>; 2],
    pub passthroughs: Vec<Passthrough>,
}

/// A device that is lent or borrowed. Dropping this gives it back.
pub struct Passthrough {
    pub side: Side,
    pub place: String,
    pub status: PassthroughStatus,
    pub task: AbortHandle,
}

pub enum PassthroughStatus {
    Starting,
    Ready { attach_command: String },
    Ended { reason: String },
}

impl Passthrough {
    pub fn is_for(&self, side: Side, place: &str) -> bool {
        self.side == side && self.place == place
    }
}

impl Drop for Passthrough {
    fn drop(&mut self) {
        self.task.abort();
    }
}
