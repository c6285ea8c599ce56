//! The USB/IP messages, as in the Linux kernel's `Documentation/usb/usbip_protocol.rst`. All numbers are big-endian.

use farhand_protocol::message::{Transfer, UsbDevice, UsbStatus};

const VERSION: u16 = 0x0111;
pub const LIST: u16 = 0x8005;
pub const IMPORT: u16 = 0x8003;
/// Why an import is refused.
pub const BUSY: u32 = 2;
pub const NO_SUCH_DEVICE: u32 = 4;
const ZERO_PACKET: u32 = 0x40;
const CMD_SUBMIT: u32 = 1;
const CMD_UNLINK: u32 = 2;
const RET_SUBMIT: u32 = 3;
const RET_UNLINK: u32 = 4;
const MAX_ISO_PACKETS: u32 = 1024;

/// Returns the header of the reply to `request`.
pub fn reply(request: u16, status: u32) -> Vec<u8> {
    [
        &VERSION.to_be_bytes()[..],
        &(request & 0xff).to_be_bytes(),
        &status.to_be_bytes(),
    ]
    .concat()
}

/// Returns `text` in a zero-padded field of `length` bytes.
pub fn padded(text: &str, length: usize) -> Vec<u8> {
    text.bytes().chain(std::iter::repeat(0)).take(length).collect()
}

pub fn imported(device: &UsbDevice) -> Vec<u8> {
    [reply(IMPORT, 0), describe(device)].concat()
}

pub fn listed(device: &UsbDevice) -> Vec<u8> {
    let interfaces = device
        .interfaces
        .iter()
        .flat_map(|&[class, subclass, protocol]| [class, subclass, protocol, 0]);
    [
        reply(LIST, 0),
        1_u32.to_be_bytes().to_vec(),
        describe(device),
        interfaces.collect(),
    ]
    .concat()
}

fn describe(device: &UsbDevice) -> Vec<u8> {
    let speed = match device.speed {
        0..12 => 1,
        12..480 => 2,
        480..5000 => 3,
        _ => 5,
    };

    let mut bytes = [padded("farhand", 256), padded(&device.place, 32)].concat();
    bytes.extend([1_u32, 2, speed].map(u32::to_be_bytes).as_flattened());
    bytes.extend(
        [device.vendor, device.product, device.release]
            .map(u16::to_be_bytes)
            .as_flattened(),
    );

    bytes.extend(device.class);
    bytes.extend([1, 1, device.interfaces.len() as u8]);
    bytes
}

/// What the kernel asks of a device that it has imported.
pub enum Command {
    /// The transfer's data follows, and then 16 bytes for each isochronous packet.
    Submit {
        transfer: Transfer,
        packets: u32,
    },
    Unlink {
        target: u32,
    },
}

/// Parses a header into its sequence number and command. Returns `None` if it is unknown, or exceeds the limits.
pub fn command(header: &[u8; 48]) -> Option<(u32, Command)> {
    let word = |index: usize| u32::from_be_bytes(header.as_chunks().0[index]);
    let command = match word(0) {
        CMD_SUBMIT => {
            let endpoint = (word(4) & 0xf) as u8 | u8::from(word(3) == 1) << 7;
            let length = word(6);
            let setup = *header.last_chunk()?;
            let zero_packet = word(5) & ZERO_PACKET != 0;
            let transfer = Transfer {
                endpoint,
                setup,
                length,
                data: Vec::new(),
                zero_packet,
            };

            let packets = if word(8) == u32::MAX { 0 } else { word(8) };
            let max_length = if transfer.is_control() {
                u16::MAX.into()
            } else {
                Transfer::MAX_LENGTH
            };
            if length > max_length || packets > MAX_ISO_PACKETS {
                return None;
            }
            Command::Submit { transfer, packets }
        }
        CMD_UNLINK => Command::Unlink { target: word(5) },
        _ => return None,
    };

    Some((word(1), command))
}

/// Returns Linux's error number for a status. USB/IP uses those on every system.
fn errno(status: UsbStatus) -> i32 {
    match status {
        UsbStatus::Ok => 0,
        UsbStatus::Stall => -32,
        UsbStatus::Overflow => -75,
        UsbStatus::Cancelled => -104,
        UsbStatus::Gone => -19,
        _ => -71,
    }
}

fn return_header(kind: u32, sequence: u32, status: UsbStatus, length: u32) -> Vec<u8> {
    [kind, sequence, 0, 0, 0, errno(status) as u32, length, 0, 0, 0, 0, 0]
        .map(u32::to_be_bytes)
        .concat()
}

pub fn completed(sequence: u32, status: UsbStatus, length: u32, data: &[u8]) -> Vec<u8> {
    [&return_header(RET_SUBMIT, sequence, status, length), data].concat()
}

/// Returns the reply to an unlink command. `was_pending` means that its target transfer will never be completed.
pub fn unlinked(sequence: u32, was_pending: bool) -> Vec<u8> {
    let status = if was_pending {
        UsbStatus::Cancelled
    } else {
        UsbStatus::Ok
    };
    return_header(RET_UNLINK, sequence, status, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(words: [u32; 12]) -> [u8; 48] {
        words.map(u32::to_be_bytes).concat().try_into().unwrap()
    }

    fn submit(endpoint: u32, length: u32, packets: u32) -> Option<(u32, Command)> {
        command(&header([CMD_SUBMIT, 7, 0, 1, endpoint, 0, length, 0, packets, 0, 0, 0]))
    }

    #[test]
    fn a_submit_command_is_parsed() {
        let Some((7, Command::Submit { transfer, packets: 0 })) = submit(2, 512, u32::MAX) else {
            panic!("it is not a plain submit command");
        };
        assert_eq!((transfer.endpoint, transfer.length), (0x82, 512));
    }

    #[test]
    fn commands_that_are_unknown_or_exceed_the_limits_are_refused() {
        assert!(submit(0, 1 << 16, 0).is_none());
        assert!(submit(2, Transfer::MAX_LENGTH + 1, 0).is_none());
        assert!(submit(2, 512, MAX_ISO_PACKETS + 1).is_none());
        assert!(command(&header([9; 12])).is_none());
    }
}
