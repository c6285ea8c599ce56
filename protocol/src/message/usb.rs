//! The messages of the USB channel. Each pipe carries either a list of devices or one device.

use serde::{Deserialize, Serialize};

use super::piped::Piped;
use super::{Channel, Message};
use crate::Reason;

/// A message in a pipe of the USB channel. The end that has the device is the lender, and the end that uses it is the
/// borrower.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are described with their variant")]
pub enum Usb {
    /// Sent first by the viewer, to get `Devices` now and after each change.
    Watch,
    /// The devices that are plugged into the host.
    Devices(Vec<UsbDevice>),
    /// Sent first by the viewer, to borrow the device at this bus position.
    Borrow(String),
    /// The lender's first message, which describes the device.
    Lend(UsbDevice),
    /// The borrower offers the device as USB/IP on this port of its loopback interface.
    Offered(u16),
    /// The lender has detached the device from its own drivers.
    Ready,
    /// The borrower submits a transfer, under an `id` of its choice.
    Submit { id: u64, transfer: Transfer },
    /// The borrower cancels the transfer with this ID.
    Cancel(u64),
    /// The lender reports that a transfer has ended. It moved `length` bytes, which are in `data` if they came from the
    /// device.
    Complete {
        id: u64,
        status: UsbStatus,
        length: u32,
        #[serde(with = "serde_bytes")]
        data: Vec<u8>,
    },
    /// The sender's owner does not allow this device, for this reason.
    Refused(String),
    /// The sender cannot continue, for this reason.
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
    /// The vendor ID.
    pub vendor: u16,
    /// The product ID.
    pub product: u16,
    /// The device's release number, in BCD.
    pub release: u16,
    /// Its maker and model.
    pub name: String,
    /// Its serial number, if it has one.
    pub serial: String,
    /// The speed in whole Mbit/s: 1, 12, 480, 5,000 or more.
    pub speed: u32,
    /// Its class, subclass and protocol.
    pub class: [u8; 3],
    /// The class, subclass and protocol of each interface.
    pub interfaces: Vec<[u8; 3]>,
}

impl UsbDevice {
    /// The check of `place` is strict, because it ends up in a command for the user to run.
    fn is_valid(&self) -> bool {
        let is_place_character = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
        let is_place_safe = self.place.starts_with(|c: char| c.is_ascii_alphanumeric())
            && self.place.len() < 32
            && self.place.chars().all(is_place_character);

        is_place_safe && self.name.len() <= 1024 && self.serial.len() <= 1024 && self.interfaces.len() <= 255
    }
}

/// A control, bulk or interrupt transfer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transfer {
    /// The endpoint's number, plus 128 for a transfer from the device.
    pub endpoint: u8,
    /// The setup packet, for endpoint 0.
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
    /// The most bytes in one transfer.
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
        let max_length = if self.is_control() {
            u16::MAX.into()
        } else {
            Self::MAX_LENGTH
        };
        let expected_data = if self.is_in() { 0 } else { self.length as usize };

        self.length <= max_length && self.data.len() == expected_data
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
