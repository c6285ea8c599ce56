//! The result of a USB transfer.

use farhand_protocol::message::UsbStatus;

/// How a transfer has ended.
pub struct Completion {
    /// The ID that was given to [`Claim::submit`](crate::usb::Claim::submit).
    pub id: u64,
    /// The outcome.
    pub status: UsbStatus,
    /// How many bytes were transferred.
    pub length: u32,
    /// The bytes that were read.
    pub data: Vec<u8>,
}

impl Completion {
    /// A completion that has transferred nothing.
    pub fn empty(id: u64, status: UsbStatus) -> Self {
        Self {
            id,
            status,
            length: 0,
            data: Vec::new(),
        }
    }
}
