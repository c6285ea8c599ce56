//! USB devices: which there are, and taking one from its drivers.

use farhand_protocol::message::{UsbDevice, UsbStatus};
use nusb::{DeviceInfo, MaybeFuture, Speed};

pub use crate::system::usb::Claim;

const HUB: u8 = 9;

/// How a transfer has ended.
pub struct Completion {
    /// As given to [`Claim::submit`].
    pub id: u64,
    /// Its outcome.
    pub status: UsbStatus,
    /// How many bytes it moved.
    pub length: u32,
    /// Those that it read.
    pub data: Vec<u8>,
}

impl Completion {
    /// One that has moved nothing.
    pub fn empty(id: u64, status: UsbStatus) -> Self {
        Self {
            id,
            status,
            length: 0,
            data: Vec::new(),
        }
    }
}

/// What is plugged in, hubs apart. A machine without USB has nothing.
pub fn devices() -> Vec<UsbDevice> {
    let mut all: Vec<UsbDevice> = attached().map(|info| describe(&info)).collect();
    all.sort_by(|a, b| a.place.cmp(&b.place));
    all
}

pub(crate) fn attached() -> impl Iterator<Item = DeviceInfo> {
    nusb::list_devices()
        .wait()
        .into_iter()
        .flatten()
        .filter(|info| info.class() != HUB)
}

pub(crate) fn describe(info: &DeviceInfo) -> UsbDevice {
    let mut device = UsbDevice::default();
    let ports: Vec<String> = info.port_chain().iter().map(u8::to_string).collect();
    device.place = format!("{}-{}", crate::system::usb::bus(info), ports.join("."));
    (device.vendor, device.product, device.release) = (info.vendor_id(), info.product_id(), info.device_version());

    let names: Vec<&str> = [info.manufacturer_string(), info.product_string()]
        .into_iter()
        .flatten()
        .map(str::trim)
        .collect();
    (device.name, device.serial) = (names.join(" "), info.serial_number().unwrap_or_default().to_owned());
    device.speed = match info.speed() {
        Some(Speed::Low) => 1,
        Some(Speed::Full) => 12,
        Some(Speed::Super | Speed::SuperPlus) => 5000,
        _ => 480,
    };

    device.class = [info.class(), info.subclass(), info.protocol()];
    device.interfaces = info
        .interfaces()
        .map(|it| [it.class(), it.subclass(), it.protocol()])
        .collect();
    device
}
