//! Lists and describes USB devices, through `nusb`.

use std::fmt::Display;

use farhand_protocol::message::UsbDevice;
use nusb::{DeviceInfo, MaybeFuture, Speed};

const HUB_CLASS: u8 = 9;

/// The devices that are plugged in, except hubs.
pub fn attached() -> impl Iterator<Item = DeviceInfo> {
    let devices = nusb::list_devices().wait().into_iter().flatten();
    devices.filter(|info| info.class() != HUB_CLASS)
}

/// Describes a device for the wire. `bus` is the system's name for the device's bus.
pub fn describe(info: &DeviceInfo, bus: impl Display) -> UsbDevice {
    let ports: Vec<String> = info.port_chain().iter().map(u8::to_string).collect();
    let names: Vec<&str> = [info.manufacturer_string(), info.product_string()]
        .into_iter()
        .flatten()
        .map(str::trim)
        .collect();

    let mut device = UsbDevice::default();
    device.place = format!("{bus}-{}", ports.join("."));
    device.vendor = info.vendor_id();
    device.product = info.product_id();
    device.release = info.device_version();
    device.name = names.join(" ");
    device.serial = info.serial_number().unwrap_or_default().to_owned();
    device.speed = match info.speed() {
        Some(Speed::Low) => 1,
        Some(Speed::Full) => 12,
        Some(Speed::Super | Speed::SuperPlus) => 5000,
        _ => 480,
    };
    device.class = [info.class(), info.subclass(), info.protocol()];
    device.interfaces = info
        .interfaces()
        .map(|interface| [interface.class(), interface.subclass(), interface.protocol()])
        .collect();
    device
}
