//! The viewer's side of the USB channel, which the `usb` subcommand and the window share.

use farhand_channels::{Error, usb};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice};
use tokio::net::TcpListener;

/// Borrows the host's device `name`, and offers it by USB/IP on `listener` until either end stops.
/// `on_ready` is called with the device and the listener's port.
pub async fn borrow(
    pipe: Pipe<Usb>,
    name: &str,
    listener: &TcpListener,
    on_ready: impl FnOnce(&UsbDevice, u16),
) -> Result<(), Error> {
    let address = listener.local_addr().map_err(|cause| Error::Here(cause.to_string()))?;

    pipe.send(&Usb::Borrow(format!("{name:.100}"))).await?;
    let Usb::Lend(device) = usb::recv(&pipe).await? else {
        return Err(pipe.unexpected().into());
    };

    usb::offer(&pipe, &device, listener, || on_ready(&device, address.port())).await
}

/// Waits for the host's next list of devices, on a pipe that has sent [`Usb::Watch`].
pub async fn next_remote_devices(pipe: &Pipe<Usb>) -> Result<Vec<UsbDevice>, Error> {
    match usb::recv(pipe).await? {
        Usb::Devices(devices) => Ok(devices),
        _ => Err(pipe.unexpected().into()),
    }
}
