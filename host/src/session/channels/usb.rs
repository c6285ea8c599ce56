//! The USB channel: lists, lends and borrows USB devices, as far as the host's user allows.

use std::sync::Arc;
use std::time::Duration;

use farhand_channels::{Error, usb};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice};

use super::pipes::PipeTask;
use crate::access::{CONSENT_TIMEOUT, UsbRequest};
use crate::session::context::{ConnectedViewer, SessionContext};

/// How often the host checks that a device in use has not been denied since.
const RULE_CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub fn serve_usb(pipe: Pipe<Usb>, context: Arc<SessionContext>, viewer: ConnectedViewer) -> PipeTask {
    Box::pin(async move {
        match usb::recv(&pipe).await? {
            Usb::Watch => watch(&pipe).await,
            Usb::Borrow(name) => lend(pipe, &name, &context, &viewer).await,
            Usb::Lend(device) => borrow(&pipe, &device, &context, &viewer).await,
            _ => Err(pipe.unexpected().into()),
        }
    })
}

/// Sends the list of the host's devices, and again whenever it changes.
async fn watch(pipe: &Pipe<Usb>) -> Result<(), Error> {
    let mut last = None;
    loop {
        let devices = tokio::select! {
            devices = usb::next_devices(last.as_deref()) => devices?,
            error = interruption(pipe) => return Err(error),
        };
        pipe.send(&Usb::Devices(last.insert(devices).clone())).await?;
    }
}

/// Lends one of the host's devices to the viewer.
async fn lend(pipe: Pipe<Usb>, name: &str, context: &SessionContext, viewer: &ConnectedViewer) -> Result<(), Error> {
    let device = match usb::choose(&usb::next_devices(None).await?, name) {
        Ok(device) => device.clone(),
        Err(error) => return Ok(pipe.send(&Usb::Failed(error.to_string())).await?),
    };
    let in_use = authorize(&pipe, &device, context, viewer, Direction::ToViewer).await?;
    let description = usb::describe(&device);
    let borrower = viewer.clone();
    let lent = usb::lend(pipe, device.clone(), move |_| {
        log::info!("{borrower} has borrowed {description}")
    });

    let result = tokio::select! {
        result = lent => result,
        denied = until_denied(&device, context) => Err(denied),
    };
    log::info!("{viewer} no longer has {}", usb::describe(&device));
    in_use.end(result)
}

/// Offers one of the viewer's devices to this machine.
async fn borrow(
    pipe: &Pipe<Usb>,
    device: &UsbDevice,
    context: &SessionContext,
    viewer: &ConnectedViewer,
) -> Result<(), Error> {
    let in_use = authorize(pipe, device, context, viewer, Direction::FromViewer).await?;
    let listener = match usb::listen(None).await {
        Ok(listener) => listener,
        Err(error) => return in_use.end(Err(error)),
    };
    let command = usb::attach_command(device, listener.local_addr().map_or(0, |address| address.port()));
    let announce = || {
        log::info!(
            "{viewer} lends {}; to use it, run as root: {command}",
            usb::describe(device)
        )
    };

    in_use.end(tokio::select! {
        result = usb::offer(pipe, device, &listener, announce) => result,
        denied = until_denied(device, context) => Err(denied),
    })
}

enum Direction {
    FromViewer,
    ToViewer,
}

/// A device that is being passed through. Dropping this records the end in the audit log.
struct DeviceInUse<'c> {
    viewer: &'c ConnectedViewer,
    device: String,
    /// Empty, or the error that has ended the use, in brackets.
    ending: String,
}

impl DeviceInUse<'_> {
    fn end(mut self, result: Result<(), Error>) -> Result<(), Error> {
        match &result {
            Ok(()) | Err(Error::Closed(_)) => {}
            Err(error) => self.ending = format!(" ({error})"),
        }
        result
    }
}

impl Drop for DeviceInUse<'_> {
    fn drop(&mut self) {
        self.viewer
            .recorder
            .record("usb_end", format_args!("{}{}", self.device, self.ending));
    }
}

/// Checks the rules or asks the host's user. A refusal is sent to the viewer, and returned as an error.
async fn authorize<'c>(
    pipe: &Pipe<Usb>,
    device: &UsbDevice,
    context: &SessionContext,
    viewer: &'c ConnectedViewer,
    direction: Direction,
) -> Result<DeviceInUse<'c>, Error> {
    let (request, preposition) = match direction {
        Direction::ToViewer => (format!("{viewer} wants to borrow"), "to"),
        Direction::FromViewer => (format!("{viewer} wants to lend this machine"), "from"),
    };
    let model = usb::model(device);
    let UsbDevice {
        name, place, serial, ..
    } = device;
    let description = format!("{model} {preposition} the viewer: {name:?}, serial {serial:?}, at {place}");

    let usb_request = UsbRequest {
        description: format!("{:.200}", usb::describe(device)),
        is_ours: matches!(direction, Direction::ToViewer),
    };
    let ask_in_window = context
        .sessions
        .ask_about_usb(viewer.number, usb_request, CONSENT_TIMEOUT);
    let is_allowed = tokio::select! {
        is_allowed = context.usb.is_allowed(device, &request, ask_in_window) => is_allowed,
        error = interruption(pipe) => return Err(error),
    };

    if is_allowed {
        viewer.recorder.record("usb_start", &description);
        return Ok(DeviceInUse {
            viewer,
            device: description,
            ending: String::new(),
        });
    }

    viewer
        .recorder
        .record("refused", format_args!("the USB device {description}"));
    let reason = format!("the host does not allow the USB device {model}; run `farhand-host usb allow {model}` there");
    pipe.send(&Usb::Refused(reason.clone())).await?;
    Err(Error::Refused(reason))
}

/// Waits until the viewer closes the pipe, or sends a message when none is expected.
async fn interruption(pipe: &Pipe<Usb>) -> Error {
    match pipe.recv().await {
        Ok(_) => pipe.unexpected().into(),
        Err(closed) => closed.into(),
    }
}

/// Waits until a rule denies `device`.
async fn until_denied(device: &UsbDevice, context: &SessionContext) -> Error {
    while context.usb.rules.verdict(device) != Some(false) {
        tokio::time::sleep(RULE_CHECK_INTERVAL).await;
    }
    Error::Refused(format!("the USB device {} has been denied", usb::model(device)))
}
