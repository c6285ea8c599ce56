//! Passes a control transfer to the device.

use std::time::Duration;

use farhand_protocol::message::{Transfer, UsbStatus};
use nusb::Device;
use nusb::transfer::{ControlIn, ControlOut, ControlType, Recipient};

use super::endpoint::to_status;
use crate::api::usb::Completion;

/// The remote driver gives up sooner than this, and cancels the transfer.
const TIMEOUT: Duration = Duration::from_secs(60);

pub async fn run(device: Device, id: u64, transfer: Transfer) -> Completion {
    let [request_type, request, value_low, value_high, index_low, index_high, ..] = transfer.setup;
    let value = u16::from_le_bytes([value_low, value_high]);
    let index = u16::from_le_bytes([index_low, index_high]);
    let Some((control_type, recipient)) = parse_request_type(request_type) else {
        return Completion::empty(id, UsbStatus::Stall);
    };

    let is_read = request_type & 0x80 != 0;
    let result = if is_read {
        let length = transfer.length as u16;
        let read = ControlIn {
            control_type,
            recipient,
            request,
            value,
            index,
            length,
        };
        device.control_in(read, TIMEOUT).await
    } else {
        let data = &transfer.data;
        let write = ControlOut {
            control_type,
            recipient,
            request,
            value,
            index,
            data,
        };
        device.control_out(write, TIMEOUT).await.map(|()| Vec::new())
    };

    match result {
        Ok(data) => Completion {
            id,
            status: UsbStatus::Ok,
            length: if is_read { data.len() as u32 } else { transfer.length },
            data,
        },
        Err(error) => Completion::empty(id, to_status(Err(error))),
    }
}

/// Reads `bmRequestType` (USB 2.0, section 9.3). Returns `None` for reserved values.
fn parse_request_type(request_type: u8) -> Option<(ControlType, Recipient)> {
    let control_type = match (request_type >> 5) & 3 {
        0 => ControlType::Standard,
        1 => ControlType::Class,
        2 => ControlType::Vendor,
        _ => return None,
    };
    let recipient = match request_type & 0x1f {
        0 => Recipient::Device,
        1 => Recipient::Interface,
        2 => Recipient::Endpoint,
        3 => Recipient::Other,
        _ => return None,
    };
    Some((control_type, recipient))
}
