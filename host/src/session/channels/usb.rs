//! Lists, lends and borrows USB devices, as far as the host's user consents.

use std::sync::Arc;
use std::time::Duration;

use farhand_channels::{Error, usb};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice};

use super::Caller;
use super::piped::Job;
use crate::admission::PATIENCE;
use crate::roster::Passenger;
use crate::session::Machine;

/// How often a device in use checks that it has not been denied since.
const RULE_CHECK: Duration = Duration::from_secs(1);

pub fn serve_usb(pipe: Pipe<Usb>, machine: Arc<Machine>, who: Caller) -> Job {
    Box::pin(async move {
        match usb::recv(&pipe).await? {
            Usb::Watch => watch(&pipe).await,
            Usb::Borrow(name) => lend(pipe, &name, &machine, &who).await,
            Usb::Lend(device) => borrow(&pipe, &device, &machine, &who).await,
            _ => Err(pipe.unexpected().into()),
        }
    })
}

async fn watch(pipe: &Pipe<Usb>) -> Result<(), Error> {
    let mut last = None;
    loop {
        let devices = tokio::select! {
            devices = usb::next_devices(last.as_deref()) => devices?,
            message = pipe.recv() => return Err(message.map_or_else(|closed| closed, |_| pipe.unexpected()).into()),
        };
        pipe.send(&Usb::Devices(last.insert(devices).clone())).await?;
    }
}

async fn lend(pipe: Pipe<Usb>, name: &str, machine: &Machine, who: &Caller) -> Result<(), Error> {
    let device = match usb::choose(&usb::next_devices(None).await?, name) {
        Ok(device) => device.clone(),
        Err(error) => return Ok(pipe.send(&Usb::Failed(error.to_string())).await?),
    };
    let passage = consent(&pipe, &device, machine, who, Way::Out).await?;
    let shown = usb::describe(&device);
    let taker = who.clone();
    let result = tokio::select! {
        result = usb::lend(pipe, device.clone(), move |_| log::info!("{taker} has borrowed {shown}")) => result,
        denied = denial(&device, machine) => Err(denied),
    };
    log::info!("{who} no longer has {}", usb::describe(&device));
    passage.end(result)
}

async fn borrow(pipe: &Pipe<Usb>, device: &UsbDevice, machine: &Machine, who: &Caller) -> Result<(), Error> {
    let passage = consent(pipe, device, machine, who, Way::In).await?;
    let listener = match usb::listen(None).await {
        Ok(listener) => listener,
        Err(error) => return passage.end(Err(error)),
    };
    let command = usb::attach_command(device, listener.local_addr().map_or(0, |address| address.port()));
    let announce = || {
        log::info!(
            "{who} lends {}; to use it, run as root: {command}",
            usb::describe(device)
        )
    };

    passage.end(tokio::select! {
        result = usb::offer(pipe, device, &listener, announce) => result,
        denied = denial(device, machine) => Err(denied),
    })
}

/// From the host's side.
enum Way {
    In,
    Out,
}

/// A device that has been let through, until this is dropped.
struct Passage<'c> {
    who: &'c Caller,
    device: String,
    ending: String,
}

impl Passage<'_> {
    fn end(mut self, result: Result<(), Error>) -> Result<(), Error> {
        match &result {
            Ok(()) | Err(Error::Closed(_)) => {}
            Err(error) => self.ending = format!(" ({error})"),
        }
        result
    }
}

impl Drop for Passage<'_> {
    fn drop(&mut self) {
        self.who
            .witness
            .note("usb_end", format_args!("{}{}", self.device, self.ending));
    }
}

async fn consent<'c>(
    pipe: &Pipe<Usb>,
    device: &UsbDevice,
    machine: &Machine,
    who: &'c Caller,
    way: Way,
) -> Result<Passage<'c>, Error> {
    let (wish, direction) = match way {
        Way::Out => (format!("{who} wants to borrow"), "to"),
        Way::In => (format!("{who} wants to lend this machine"), "from"),
    };
    let UsbDevice {
        name, place, serial, ..
    } = device;
    let shown = format!(
        "{} {direction} the viewer: {name:?}, serial {serial:?}, at {place}",
        usb::model(device)
    );
    let passenger = Passenger {
        description: format!("{:.200}", usb::describe(device)),
        is_ours: matches!(way, Way::Out),
    };
    let in_window = machine.roster.ask_about(who.number, passenger, PATIENCE);
    tokio::select! {
        is_allowed = machine.usb_rules.consent(device, &wish, in_window) => if is_allowed {
            who.witness.note("usb_start", &shown);
            return Ok(Passage { who, device: shown, ending: String::new() });
        },
        message = pipe.recv() => return Err(message.map_or_else(|closed| closed, |_| pipe.unexpected()).into()),
    }

    who.witness.note("refused", format_args!("the USB device {shown}"));

    let why = format!(
        "the host does not allow the USB device {0}; run `farhand-host usb allow {0}` there",
        usb::model(device)
    );
    pipe.send(&Usb::Refused(why.clone())).await?;
    Err(Error::Refused(why))
}

async fn denial(device: &UsbDevice, machine: &Machine) -> Error {
    while machine.usb_rules.verdict(device) != Some(false) {
        tokio::time::sleep(RULE_CHECK).await;
    }
    Error::Refused(format!("the USB device {} has been denied", usb::model(device)))
}
