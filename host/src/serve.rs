//! `farhand-host serve`: listens, admits viewers, and stops in good order.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Audio, Door, Home, Interruptions, VirtualDesktop};
use farhand_protocol::lan::Advertisement;
use farhand_protocol::{HostKey, Permission, Reason};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::admission::{Admission, Visitor};
use crate::console::Console;
use crate::orders;
use crate::registrar::stay_registered;
use crate::roster::Roster;
use crate::session::{self, Machine};
use crate::settings::Settings;
use crate::usb_rules::UsbRules;

/// How long sessions get to say goodbye and release their keys.
const STOP_TIME: Duration = Duration::from_secs(4);

pub async fn serve(settings: Settings, key: HostKey, home: &Home) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let listener = TcpListener::bind(settings.listen).await.map_err(|error| cannot_listen(settings.listen, &error))?;
    let mut virtual_desktop =
        settings.virtual_size.map(|(width, height)| VirtualDesktop::start(width, height)).transpose()?;
    let desktop = virtual_desktop.as_ref().map_or_else(farhand_desktop::current, VirtualDesktop::desktop);
    // What would fail every session is better said now.
    if [Permission::View, Permission::Input].into_iter().any(|it| settings.policy.permissions.contains(it)) {
        drop((desktop.screen()?, desktop.controls()?));
    }
    let out = Console::new(io::stdout());
    let roster = Roster::new(out.clone());
    tokio::spawn(orders::take(Door::open(home), roster.clone()));
    let (address, key) = (listener.local_addr()?, Arc::new(key));
    let _advertisement = (settings.advertises && !address.ip().is_loopback()).then(|| {
        let advertised = Advertisement::start(key.identity().id, &farhand_desktop::machine_name(), address);
        advertised.inspect_err(|error| log::warn!("the local network cannot be told of this host: {error}"))
    });
    announce(&settings, &key, address, virtual_desktop.as_ref())?;
    let admission = Arc::new(Admission::new(key.clone(), settings.policy, home, out)?);
    let (ring, mut calls) = mpsc::channel(16);
    let mut registrar = tokio::spawn(stay_registered(settings.signal, key, settings.enrolment, ring));
    let machine = Arc::new(Machine {
        desktop,
        audio: Audio::default(),
        mic_output: settings.mic_output,
        usb_rules: UsbRules::new(home),
        roster,
        files_root: settings.files_root,
        max_rate: settings.max_rate,
        registry: farhand_plugins::registry(),
    });
    let (stop, stopped) = watch::channel(());
    let mut visits = JoinSet::new();
    let result = loop {
        let (visitor, peer) = tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((tcp, peer)) => (Visitor::AtPort(tcp), peer),
                Err(error) => {
                    log::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            },
            Some((url, call)) = calls.recv() => (Visitor::Calling(url, call.clone()), call.from),
            Some(_) = visits.join_next() => continue,
            refusal = &mut registrar => break Err(Exit::Refused.because(refusal?)),
            () = interruptions.next() => break Ok(()),
            () = ended(virtual_desktop.as_mut()) => break Err(Exit::Failed.because("the virtual desktop has stopped; start the host again")),
        };
        visits.spawn(visit(visitor, peer, admission.clone(), machine.clone(), stopped.clone()));
        // It takes its place in the lobby, which may free a descriptor, before the next is accepted.
        tokio::task::yield_now().await;
    };
    drop(stop);
    let _ = tokio::time::timeout(STOP_TIME, async { while visits.join_next().await.is_some() {} }).await;
    result
}

async fn visit(
    visitor: Visitor,
    peer: SocketAddr,
    admission: Arc<Admission>,
    machine: Arc<Machine>,
    mut stopped: watch::Receiver<()>,
) {
    let admitted = tokio::select! {
        admitted = admission.admit(visitor, peer) => admitted,
        _ = stopped.changed() => None,
    };
    let Some((session, mut seat)) = admitted else { return };
    let permissions = seat.standing.permissions.clone();
    let dismissal = async {
        tokio::select! {
            reason = admission.dismissal(&mut seat) => reason,
            _ = stopped.changed() => Reason::HostStopped,
        }
    };
    let ended = session::serve(session, peer, machine, permissions, dismissal).await;
    admission.leave(seat, &ended);
}

/// A real display may come back, but nobody else will start ours again.
async fn ended(desktop: Option<&mut VirtualDesktop>) {
    let Some(desktop) = desktop else { return std::future::pending().await };
    while desktop.is_running() {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> Failure {
    let (cause, remedy) = match error.kind() {
        ErrorKind::AddrInUse => ("the port is in use".to_owned(), "stop what uses it, or choose another with --listen"),
        ErrorKind::AddrNotAvailable => ("this machine has no such address".to_owned(), "give --listen one of its own"),
        _ => (error.to_string(), "choose another address or port with --listen"),
    };
    Exit::Failed.because(format_args!("cannot listen on {address} ({cause}); {remedy}"))
}

fn announce(
    settings: &Settings,
    key: &HostKey,
    address: SocketAddr,
    desktop: Option<&VirtualDesktop>,
) -> io::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "Host ID:    {:#}", key.identity().id)?;
    writeln!(out, "Listening:  {address}")?;
    if let Some(desktop) = desktop {
        writeln!(out, "Display:    {} (virtual)", desktop.name())?;
    }
    writeln!(out, "Allowed:    {}", settings.policy.permissions)?;
    match address.ip() {
        _ if !settings.signal.is_empty() => {
            writeln!(out, "Connect:    farhand-viewer {} --signal {}", key.identity().id, settings.signal[0])?
        }
        ip if ip.is_unspecified() => writeln!(out, "Connect:    farhand-viewer THIS-MACHINE:{}", address.port())?,
        ip if ip.is_loopback() => {
            writeln!(out, "Connect:    farhand-viewer {address}  (from here only; see --listen)")?
        }
        _ => writeln!(out, "Connect:    farhand-viewer {address}")?,
    }
    if settings.policy.token.is_some() {
        writeln!(out, "Secret:     the token")?;
    }
    Ok(())
}
