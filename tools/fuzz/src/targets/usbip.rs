//! USB/IP: the headers that the kernel sends, and the description of a device that the other end offers.
//!
//! An input is a header of 48 bytes, followed by a device as JSON.

use farhand_channels::usb::fuzzing;
use farhand_protocol::message::{Transfer, UsbDevice};

/// The kernel reads exactly this much as the reply to an import.
const IMPORT_REPLY_BYTES: usize = 320;

pub fn run(input: &[u8]) {
    let Some((header, device)) = input.split_first_chunk() else {
        return;
    };

    if let Some(transfer) = fuzzing::answer(header) {
        assert!(transfer.length <= Transfer::MAX_LENGTH);
    }
    if let Ok(device) = serde_json::from_slice::<UsbDevice>(device) {
        assert_eq!(fuzzing::describe(&device).len(), IMPORT_REPLY_BYTES);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut device = UsbDevice::default();
    device.place = "1-2".to_owned();
    device.interfaces = vec![[8, 6, 80]];
    let device = serde_json::to_vec(&device).expect("a device is plain data");

    let submit: [u32; 12] = [1, 7, 0x1_0002, 1, 2, 0, 512, 0, 0, 0, 0, 0];
    let unlink: [u32; 12] = [2, 8, 0x1_0002, 0, 0, 7, 0, 0, 0, 0, 0, 0];
    let seeds = [submit, unlink].map(|words| [words.map(u32::to_be_bytes).as_flattened(), &device].concat());
    seeds.into()
}
