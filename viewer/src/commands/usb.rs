//! `farhand-viewer usb`.

use std::io::{self, Write};

use farhand_actions::terminal::Failure;
use farhand_channels::{Error, usb};
use farhand_protocol::message::{Usb, UsbDevice};
use farhand_protocol::transport::Target;
use farhand_protocol::{Pipe, Pipes};
use tokio::net::TcpListener;

use crate::client::{Client, with_pipes};

#[derive(clap::Subcommand)]
pub enum UsbCommand {
    /// List the host's devices, or with no host, this machine's
    List {
        /// The host
        target: Option<Target>,
        /// Go on, with a line for each device that comes (+) or goes (-)
        #[arg(long)]
        watch: bool,
    },
    /// Use one of the host's devices here, until Ctrl-C
    Borrow {
        /// The host
        target: Target,
        /// Its place or its VENDOR:PRODUCT, as listed
        device: String,
        /// Offer it on this port of the loopback interface [default: 3240, or any that is free]
        #[arg(long)]
        port: Option<u16>,
    },
    /// Let the host use one of this machine's devices, until Ctrl-C
    Lend {
        /// The host
        target: Target,
        /// Its place or its VENDOR:PRODUCT, as listed
        device: String,
    },
}

pub async fn run(command: UsbCommand, client: impl Fn(Target) -> Result<Client, Failure>) -> Result<(), Failure> {
    let mut shown = None;
    match command {
        UsbCommand::List { target: None, watch } => loop {
            let devices = usb::next_devices(shown.as_deref()).await?;
            show(&mut shown, devices)?;
            if !watch {
                return Ok(());
            }
        },
        UsbCommand::List {
            target: Some(target),
            watch,
        } => with_pipes(client(target)?, async |pipes| list(pipes, &mut shown, watch).await).await,
        UsbCommand::Borrow { target, device, port } => {
            let listener = usb::listen(port).await?;
            let on_ready = |device: &UsbDevice, port| announce("Borrowed", "here", device, port);
            let job = async |pipes: &Pipes<Usb>| borrow(pipes.open(), &device, &listener, on_ready).await;
            with_pipes(client(target)?, job).await
        }
        UsbCommand::Lend { target, device } => {
            let device = usb::choose(&usb::next_devices(None).await?, &device)?.clone();
            let job = async |pipes: &Pipes<Usb>| {
                let lent = device.clone();
                usb::lend(pipes.open(), device.clone(), move |port| {
                    announce("Lent", "on the host", &lent, port)
                })
                .await
            };

            with_pipes(client(target)?, job).await
        }
    }
    .map(drop)
}

/// `on_ready` hears which device `name` is, and the port at which it is offered.
pub async fn borrow(
    pipe: Pipe<Usb>,
    name: &str,
    listener: &TcpListener,
    on_ready: impl FnOnce(&UsbDevice, u16),
) -> Result<(), Error> {
    let port = listener
        .local_addr()
        .map_err(|cause| Error::Here(cause.to_string()))?
        .port();
    pipe.send(&Usb::Borrow(format!("{name:.100}"))).await?;

    let Usb::Lend(device) = usb::recv(&pipe).await? else {
        return Err(pipe.unexpected().into());
    };

    usb::offer(&pipe, &device, listener, || on_ready(&device, port)).await
}

async fn list(pipes: &Pipes<Usb>, shown: &mut Option<Vec<UsbDevice>>, watches: bool) -> Result<(), Error> {
    let pipe = pipes.open();
    pipe.send(&Usb::Watch).await?;
    loop {
        let Usb::Devices(devices) = usb::recv(&pipe).await? else {
            return Err(pipe.unexpected().into());
        };
        if show(shown, devices).is_err() || !watches {
            return Ok(());
        }
    }
}

/// All of them the first time, and after that what has changed.
fn show(shown: &mut Option<Vec<UsbDevice>>, devices: Vec<UsbDevice>) -> io::Result<()> {
    if shown.is_none() && devices.is_empty() {
        eprintln!("No USB device is plugged in.");
    }

    let plus = if shown.is_some() { "+ " } else { "" };
    let before = shown.replace(devices.clone()).unwrap_or_default();
    let gone = before
        .iter()
        .filter(|device| !devices.contains(device))
        .map(|device| ("- ", device));
    let come = devices
        .iter()
        .filter(|device| !before.contains(device))
        .map(|device| (plus, device));
    gone.chain(come)
        .try_for_each(|(sign, device)| writeln!(io::stdout(), "{sign}{}", usb::describe(device)))
}

fn announce(verb: &str, place: &str, device: &UsbDevice, port: u16) {
    let command = usb::attach_command(device, port);
    let _ = writeln!(
        io::stdout(),
        "{verb} {}\nTo use it, run as root {place}: {command}",
        usb::describe(device)
    );
}
