//! Passes a USB device through a session, in either direction.

mod borrower;
mod lender;
mod usbip;

use std::time::Duration;

pub use borrower::{listen, offer};
use farhand_protocol::message::{Usb, UsbDevice};
use farhand_protocol::{Pipe, printable};
pub use lender::lend;

use crate::{Error, apart};

const USBIP_PORT: u16 = 3240;
/// How often the devices are looked at. The system's own events need udev, which a container lacks.
const LOOK: Duration = Duration::from_millis(500);

/// The next message that is no failure or refusal.
pub async fn recv(pipe: &Pipe<Usb>) -> Result<Usb, Error> {
    match pipe.recv().await? {
        Usb::Failed(why) => Err(Error::There(why)),
        Usb::Refused(why) => Err(Error::Refused(why)),
        message => Ok(message),
    }
}

/// This machine's devices, once they are no longer those in `last`.
pub async fn next_devices(last: Option<&[UsbDevice]>) -> Result<Vec<UsbDevice>, Error> {
    loop {
        let now = apart(async || Ok(farhand_desktop::usb::devices())).await?;
        if last != Some(&now) {
            return Ok(now);
        }
        tokio::time::sleep(LOOK).await;
    }
}

/// A device as one line for the user.
pub fn describe(device: &UsbDevice) -> String {
    format!("{:8}  {}  {}", device.place, model(device), printable(&device.name))
        .trim_end()
        .to_owned()
}

/// Its vendor and product, as in `0781:5581`.
pub fn model(device: &UsbDevice) -> String {
    format!("{:04x}:{:04x}", device.vendor, device.product)
}

/// The one of `devices` that has `name` as its place or its model.
pub fn choose<'a>(devices: &'a [UsbDevice], name: &str) -> Result<&'a UsbDevice, Error> {
    let is_it = |device: &&UsbDevice| device.place == name || model(device).eq_ignore_ascii_case(name);
    match devices.iter().filter(is_it).collect::<Vec<_>>()[..] {
        [device] => Ok(device),
        [] => Err(Error::Here(format!("no USB device is `{name:.100}`; see `usb list`"))),
        _ => Err(Error::Here(format!(
            "several USB devices are `{name}`; name one by its place, as `usb list` shows"
        ))),
    }
}

/// The command that makes an offered device a real one.
pub fn attach_command(device: &UsbDevice, port: u16) -> String {
    let option = if port == USBIP_PORT {
        String::new()
    } else {
        format!(" --tcp-port {port}")
    };
    format!("usbip{option} attach -r 127.0.0.1 -b {}", device.place)
}
