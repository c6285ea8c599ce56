//! The end with the device.

use std::collections::HashMap;
use std::future::poll_fn;

use farhand_desktop::usb::{Claim, Completion};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice, UsbStatus};

use super::{LOOK, recv};
use crate::{Error, apart};

/// The most transfers that may be waiting for the device, and the most bytes in them.
const MAX_WAITING: (usize, u64) = (1024, 32 << 20);

/// Lends `device` until the pipe closes or it is unplugged, and then gives it back to its drivers.
///
/// It is taken from them only when the other end has accepted it. `on_offered` then hears the USB/IP port there.
pub async fn lend(
    pipe: Pipe<Usb>,
    device: UsbDevice,
    on_offered: impl FnOnce(u16) + Send + 'static,
) -> Result<(), Error> {
    pipe.send(&Usb::Lend(device.clone())).await?;

    let Usb::Offered(port) = recv(&pipe).await? else {
        return Err(pipe.unexpected().into());
    };

    apart(async move || {
        let result = async {
            let claim = Claim::take(&device).map_err(Error::here)?;
            pipe.send(&Usb::Ready).await?;
            on_offered(port);
            serve(&pipe, claim).await
        };

        let result = result.await;
        if let Err(Error::Here(why)) = &result {
            let _ = pipe.send(&Usb::Failed(why.clone())).await;
        }
        result
    })
    .await
}

async fn serve(pipe: &Pipe<Usb>, mut claim: Claim) -> Result<(), Error> {
    let mut waiting = HashMap::<u64, u64>::new();
    let mut looks = tokio::time::interval(LOOK);
    loop {
        let Completion {
            id,
            status,
            length,
            data,
        } = tokio::select! {
            completion = poll_fn(|cx| claim.poll_completion(cx)) => completion,
            message = recv(pipe) => match message? {
                Usb::Submit { id, transfer } if !waiting.contains_key(&id) => {
                    waiting.insert(id, transfer.length.into());
                    if waiting.len() <= MAX_WAITING.0 && waiting.values().sum::<u64>() <= MAX_WAITING.1 {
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
            _ = looks.tick() => match claim.is_present() {
                true => continue,
                false => return Err(Error::here("the device has been unplugged")),
            },
        };

        waiting.remove(&id);
        pipe.send(&Usb::Complete {
            id,
            status,
            length,
            data,
        })
        .await?;
    }
}
