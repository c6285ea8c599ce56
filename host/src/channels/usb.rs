//! Lists, lends and borrows USB devices, as far as the host's user consents.

use std::sync::Arc;
use std::time::Duration;

use farhand_channels::{Error, usb};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice};

use super::piped::Job;
use crate::session::Machine;

/// How often a device in use checks that it has not been denied since.
const RULE_CHECK: Duration = Duration::from_secs(1);

pub fn serve_usb(pipe: Pipe<Usb>, machine: Arc<Machine>, who: String) -> Job {
    Box::pin(async move {
        match usb::recv(&pipe).await? {
            Usb::Watch => watch(&pipe).await,
            Usb::Borrow(name) => lend(pipe, &name, &machine, who).await,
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

async fn lend(pipe: Pipe<Usb>, name: &str, machine: &Machine, who: String) -> Result<(), Error> {
    let device = match usb::choose(&usb::next_devices(None).await?, name) {
        Ok(device) => device.clone(),
        Err(error) => return Ok(pipe.send(&Usb::Failed(error.to_string())).await?),
    };
    consent(&pipe, &device, machine, &format!("{who} wants to borrow")).await?;
    let (shown, taker) = (usb::describe(&device), who.clone());
    let result = tokio::select! {
        result = usb::lend(pipe, device.clone(), move |_| log::info!("{taker} has borrowed {shown}")) => result,
        denied = denial(&device, machine) => Err(denied),
    };
    log::info!("{who} no longer has {}", usb::describe(&device));
    result
}

async fn borrow(pipe: &Pipe<Usb>, device: &UsbDevice, machine: &Machine, who: &str) -> Result<(), Error> {
    consent(pipe, device, machine, &format!("{who} wants to lend this machine")).await?;
    let listener = usb::listen(None).await?;
    let command = usb::attach_command(device, listener.local_addr().map_or(0, |address| address.port()));
    let announce = || log::info!("{who} lends {}; to use it, run as root: {command}", usb::describe(device));
    tokio::select! {
        result = usb::offer(pipe, device, &listener, announce) => result,
        denied = denial(device, machine) => Err(denied),
    }
}

async fn consent(pipe: &Pipe<Usb>, device: &UsbDevice, machine: &Machine, wish: &str) -> Result<(), Error> {
    tokio::select! {
        is_allowed = machine.usb_rules.consent(device, wish) => if is_allowed { return Ok(()) },
        message = pipe.recv() => return Err(message.map_or_else(|closed| closed, |_| pipe.unexpected()).into()),
    }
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
