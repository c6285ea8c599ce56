//! USB devices: which there are, and taking one from its drivers.

mod claim;
mod endpoint;

pub use claim::{Claim, Completion};
use farhand_protocol::message::UsbDevice;
use nusb::{DeviceInfo, MaybeFuture, Speed};

const HUB: u8 = 9;

/// What is plugged in, hubs apart. A machine without USB has nothing.
pub fn devices() -> Vec<UsbDevice> {
    let mut all: Vec<UsbDevice> = attached().map(|info| describe(&info)).collect();
    all.sort_by(|a, b| a.place.cmp(&b.place));
    all
}

fn attached() -> impl Iterator<Item = DeviceInfo> {
    nusb::list_devices().wait().into_iter().flatten().filter(|info| info.class() != HUB)
}

fn describe(info: &DeviceInfo) -> UsbDevice {
    let mut device = UsbDevice::default();
    let ports: Vec<String> = info.port_chain().iter().map(u8::to_string).collect();
    device.place = format!("{}-{}", info.busnum(), ports.join("."));
    (device.vendor, device.product, device.release) = (info.vendor_id(), info.product_id(), info.device_version());
    let names: Vec<&str> =
        [info.manufacturer_string(), info.product_string()].into_iter().flatten().map(str::trim).collect();
    (device.name, device.serial) = (names.join(" "), info.serial_number().unwrap_or_default().to_owned());
    device.speed = match info.speed() {
        Some(Speed::Low) => 1,
        Some(Speed::Full) => 12,
        Some(Speed::Super | Speed::SuperPlus) => 5000,
        _ => 480,
    };
    device.class = [info.class(), info.subclass(), info.protocol()];
    device.interfaces = info.interfaces().map(|it| [it.class(), it.subclass(), it.protocol()]).collect();
    device
}
