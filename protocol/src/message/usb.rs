//! USB: a listing or a device in each pipe.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::{Piped, Reason};

/// What is said in a pipe of the USB channel. The end with the device is the lender, and the other the borrower.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are described with their variant")]
pub enum Usb {
    /// Viewer, first: send `devices`, now and after each change.
    Watch,
    /// Host: what is plugged into it.
    Devices(Vec<UsbDevice>),
    /// Viewer, first: lend me the device at this place.
    Borrow(String),
    /// Lender, first: it lends this device.
    Lend(UsbDevice),
    /// Borrower: it offers the device as USB/IP on this port of its loopback interface.
    Offered(u16),
    /// Lender: it has taken the device from its drivers.
    Ready,
    /// Borrower: do this. `id` is its name for the transfer.
    Submit { id: u64, transfer: Transfer },
    /// Borrower: the transfer is no longer wanted.
    Cancel(u64),
    /// Lender: the transfer has ended. It has moved `length` bytes, which are in `data` if they came from the device.
    Complete {
        id: u64,
        status: UsbStatus,
        length: u32,
        #[serde(with = "serde_bytes")]
        data: Vec<u8>,
    },
    /// Either: its owner does not allow the device, as this says.
    Refused(String),
    /// Either: it cannot go on, for this reason.
    Failed(String),
}

impl Message for Usb {
    const CHANNEL: Channel = Channel::Usb;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::Submit { transfer, .. } if !transfer.is_valid() => Err(Reason::malformed("an impossible transfer")),
            Self::Lend(device) if !device.is_valid() => Err(Reason::malformed("an impossible device")),
            Self::Devices(devices) if devices.len() > 1024 || !devices.iter().all(UsbDevice::is_valid) => {
                Err(Reason::malformed("an impossible device"))
            }
            _ => Ok(()),
        }
    }
}

impl Piped for Usb {
    const WINDOW: usize = 10 << 20;
    const MAX_PIPES: usize = 16;
}

/// A device, as it describes itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UsbDevice {
    /// Its bus and ports, as in `1-2.3`.
    pub place: String,
    /// Its vendor's number.
    pub vendor: u16,
    /// Its product's number.
    pub product: u16,
    /// Its release, in BCD.
    pub release: u16,
    /// Its maker and model.
    pub name: String,
    /// Its serial number, if it has one.
    pub serial: String,
    /// In whole Mbit/s: 1, 12, 480, 5,000 or more.
    pub speed: u32,
    /// Its class, subclass and protocol.
    pub class: [u8; 3],
    /// The same for each of its interfaces.
    pub interfaces: Vec<[u8; 3]>,
}

impl UsbDevice {
    /// The place ends up in a command for the user to run.
    fn is_valid(&self) -> bool {
        self.place.starts_with(|c: char| c.is_ascii_alphanumeric())
            && self.place.len() < 32
            && self
                .place
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-.".contains(c))
            && self.name.len().max(self.serial.len()) <= 1024
            && self.interfaces.len() <= 255
    }
}

/// A control, bulk or interrupt transfer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transfer {
    /// The endpoint's number, plus 128 for a transfer from the device.
    pub endpoint: u8,
    /// For endpoint 0: the setup packet.
    #[serde(with = "serde_bytes")]
    pub setup: [u8; 8],
    /// The most bytes to read, or how many to write.
    pub length: u32,
    /// What is to be written.
    #[serde(with = "serde_bytes")]
    pub data: Vec<u8>,
    /// Whether a write that ends with a full packet is followed by an empty one.
    pub zero_packet: bool,
}

impl Transfer {
    /// The most bytes in one.
    pub const MAX_LENGTH: u32 = 4 << 20;

    /// Whether it reads from the device.
    pub fn is_in(&self) -> bool {
        self.endpoint & 0x80 != 0
    }

    /// Whether it is for the control endpoint.
    pub fn is_control(&self) -> bool {
        self.endpoint & 0x7f == 0
    }

    fn is_valid(&self) -> bool {
        self.length
            <= if self.is_control() {
                u16::MAX.into()
            } else {
                Self::MAX_LENGTH
            }
            && self.data.len() == if self.is_in() { 0 } else { self.length as usize }
    }
}

/// How a transfer has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are USB's own")]
pub enum UsbStatus {
    Ok,
    Stall,
    Overflow,
    Cancelled,
    Gone,
    Fault,
}
