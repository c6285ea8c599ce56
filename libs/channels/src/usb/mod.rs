//! Redirects a USB device through a session, in either direction.

mod export;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod import;
mod usbip;

use std::time::Duration;

pub use export::lend;
use farhand_protocol::message::{Usb, UsbDevice};
use farhand_protocol::{Pipe, printable};
pub use import::{listen, offer};

use crate::{Error, run_blocking};

const USBIP_PORT: u16 = 3240;
/// How often the list of devices is polled. The system's hotplug events need udev, which a container lacks.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Receives the next message. A failure or refusal from the other end becomes an error.
pub async fn recv(pipe: &Pipe<Usb>) -> Result<Usb, Error> {
    match pipe.recv().await? {
        Usb::Failed(reason) => Err(Error::There(reason)),
        Usb::Refused(reason) => Err(Error::Refused(reason)),
        message => Ok(message),
    }
}

/// Waits until this machine's devices differ from `last`, and returns them.
pub async fn next_devices(last: Option<&[UsbDevice]>) -> Result<Vec<UsbDevice>, Error> {
    loop {
        let devices = run_blocking(async || Ok(farhand_desktop::usb::devices())).await?;
        if last != Some(&devices) {
            return Ok(devices);
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Describes a device in one line for the user.
pub fn describe(device: &UsbDevice) -> String {
    format!("{:8}  {}  {}", device.place, model(device), printable(&device.name))
        .trim_end()
        .to_owned()
}

/// Returns the device's vendor and product IDs, as in `0781:5581`.
pub fn model(device: &UsbDevice) -> String {
    format!("{:04x}:{:04x}", device.vendor, device.product)
}

/// Finds the one device whose bus position or model is `name`.
pub fn choose<'a>(devices: &'a [UsbDevice], name: &str) -> Result<&'a UsbDevice, Error> {
    let is_named = |device: &&UsbDevice| device.place == name || model(device).eq_ignore_ascii_case(name);
    match devices.iter().filter(is_named).collect::<Vec<_>>()[..] {
        [device] => Ok(device),
        [] => Err(Error::Here(format!("no USB device is `{name:.100}`; see `usb list`"))),
        _ => Err(Error::Here(format!(
            "several USB devices are `{name}`; name one by its place, as `usb list` shows"
        ))),
    }
}

/// Returns the command that attaches an offered device to this machine's kernel.
pub fn attach_command(device: &UsbDevice, port: u16) -> String {
    let option = if port == USBIP_PORT {
        String::new()
    } else {
        format!(" --tcp-port {port}")
    };
    format!("usbip{option} attach -r 127.0.0.1 -b {}", device.place)
}
