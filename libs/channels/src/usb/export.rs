//! The end that exports a device: it takes the device from its drivers, and runs the other end's transfers on it.

use std::collections::HashMap;
use std::future::poll_fn;

use farhand_desktop::usb::{Claim, Completion};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice, UsbStatus};

use super::{POLL_INTERVAL, recv};
use crate::{Error, run_blocking};

/// The most transfers that may be pending on the device, and the most bytes in them.
const MAX_PENDING_TRANSFERS: usize = 1024;
const MAX_PENDING_BYTES: u64 = 32 << 20;

/// Lends `device` until the pipe closes or it is unplugged, and then gives it back to its drivers.
///
/// The device is taken from its drivers only once the other end has accepted it. `on_offered` is then called with the
/// USB/IP port at that end.
pub async fn lend(
    pipe: Pipe<Usb>,
    device: UsbDevice,
    on_offered: impl FnOnce(u16) + Send + 'static,
) -> Result<(), Error> {
    pipe.send(&Usb::Lend(device.clone())).await?;

    let Usb::Offered(port) = recv(&pipe).await? else {
        return Err(pipe.unexpected().into());
    };

    run_blocking(async move || {
        let result = async {
            let claim = Claim::take(&device).map_err(Error::here)?;
            pipe.send(&Usb::Ready).await?;
            on_offered(port);
            serve(&pipe, claim).await
        };

        let result = result.await;
        if let Err(Error::Here(reason)) = &result {
            let _ = pipe.send(&Usb::Failed(reason.clone())).await;
        }
        result
    })
    .await
}

async fn serve(pipe: &Pipe<Usb>, mut claim: Claim) -> Result<(), Error> {
    let mut pending = HashMap::<u64, u64>::new();
    let mut presence_checks = tokio::time::interval(POLL_INTERVAL);
    loop {
        let completion = tokio::select! {
                    completion = poll_fn(|cx| claim.poll_completion(cx)) => completion,
                    message = recv(pipe) => match message? {
                        Usb::Submit { id, transfer } if !pending.contains_key(&id) => {
                            pending.insert(id, transfer.length.into());
        if pending.len() <= MAX_PENDING_TRANSFERS && pending.values().sum::<u64>() <= MAX_PENDING_BYTES {
                                claim.submit(id, transfer);
                                continue;
                            }
                            Completion::empty(id, UsbStatus::Fault)
                        }
                        Usb::Cancel(id) => {
                            claim.cancel(id);
                            continue;
                        }
                        _ => return Err(pipe.unexpected().into()),
                    },
                    _ = presence_checks.tick() => match claim.is_present() {
                        true => continue,
                        false => return Err(Error::here("the device has been unplugged")),
                    },
                };

        let Completion {
            id,
            status,
            length,
            data,
        } = completion;
        pending.remove(&id);
        pipe.send(&Usb::Complete {
            id,
            status,
            length,
            data,
        })
        .await?;
    }
}
