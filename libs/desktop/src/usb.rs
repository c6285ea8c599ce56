//! Lists USB devices, and claims one from its drivers so that it can be forwarded.

use farhand_protocol::message::UsbDevice;

pub use crate::api::usb::Completion;
pub use crate::backend::usb::Claim;
use crate::{backend, common};

/// The devices that are plugged in, except hubs. On a machine without USB, the list is empty.
pub fn devices() -> Vec<UsbDevice> {
    let mut devices: Vec<UsbDevice> = common::usb::attached()
        .map(|info| common::usb::describe(&info, backend::usb::bus(&info)))
        .collect();

    devices.sort_by(|a, b| a.place.cmp(&b.place));
    devices
}
