//! Gives `tools/fuzz` access to USB/IP's messages. It is not part of the crate's API.

use farhand_protocol::message::{Transfer, UsbDevice, UsbStatus};

use super::usbip::{self, Command};

/// Parses a header from the kernel, and writes the reply to it. Returns the transfer that it submits, if any.
pub fn answer(header: &[u8; 48]) -> Option<Transfer> {
    match usbip::command(header)? {
        (sequence, Command::Submit { transfer, .. }) => {
            usbip::completed(sequence, UsbStatus::Ok, transfer.length, &[]);
            Some(transfer)
        }
        (sequence, Command::Unlink { .. }) => {
            usbip::unlinked(sequence, true);
            None
        }
    }
}

/// Returns the reply to an import, for a device that the other end has described.
pub fn describe(device: &UsbDevice) -> Vec<u8> {
    usbip::listed(device);
    usbip::imported(device)
}
