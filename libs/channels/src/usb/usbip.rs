//! The messages of USB/IP, as in the Linux kernel's `Documentation/usb/usbip_protocol.rst`. All is big-endian.

use farhand_protocol::message::{Transfer, UsbDevice, UsbStatus};

const VERSION: u16 = 0x0111;
pub const LIST: u16 = 0x8005;
pub const IMPORT: u16 = 0x8003;
/// Why an import is refused.
pub const BUSY: u32 = 2;
pub const NO_SUCH_DEVICE: u32 = 4;
const ZERO_PACKET: u32 = 0x40;

/// The start of the reply to `request`.
pub fn reply(request: u16, status: u32) -> Vec<u8> {
    [
        &VERSION.to_be_bytes()[..],
        &(request & 0xff).to_be_bytes(),
        &status.to_be_bytes(),
    ]
    .concat()
}

/// `text` in a field of `length` bytes.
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

    bytes.extend(device.class.into_iter().chain([1, 1, device.interfaces.len() as u8]));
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
        victim: u32,
    },
}

/// The command's sequence number and the command. `None` if it is none, or beyond the limits.
pub fn command(header: &[u8; 48]) -> Option<(u32, Command)> {
    let word = |index: usize| u32::from_be_bytes(header.as_chunks().0[index]);
    let command = match word(0) {
        1 => {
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

            let packets = Some(word(8)).filter(|&count| count != u32::MAX).unwrap_or(0);
            let most = if transfer.is_control() {
                u16::MAX.into()
            } else {
                Transfer::MAX_LENGTH
            };
            (length <= most && packets <= 1024).then_some(Command::Submit { transfer, packets })?
        }
        2 => Command::Unlink { victim: word(5) },
        _ => return None,
    };

    Some((word(1), command))
}

/// Linux's error numbers, on every system.
fn code(status: UsbStatus) -> i32 {
    match status {
        UsbStatus::Ok => 0,
        UsbStatus::Stall => -32,
        UsbStatus::Overflow => -75,
        UsbStatus::Cancelled => -104,
        UsbStatus::Gone => -19,
        _ => -71,
    }
}

fn answer(kind: u32, sequence: u32, status: UsbStatus, length: u32) -> Vec<u8> {
    [kind, sequence, 0, 0, 0, code(status) as u32, length, 0, 0, 0, 0, 0]
        .map(u32::to_be_bytes)
        .concat()
}

pub fn completed(sequence: u32, status: UsbStatus, length: u32, data: &[u8]) -> Vec<u8> {
    [&answer(3, sequence, status, length), data].concat()
}

/// `was_pending` tells that the victim will now never be completed.
pub fn unlinked(sequence: u32, was_pending: bool) -> Vec<u8> {
    answer(
        4,
        sequence,
        if was_pending {
            UsbStatus::Cancelled
        } else {
            UsbStatus::Ok
        },
        0,
    )
}
