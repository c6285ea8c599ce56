//! `farhand-host serve`: listens, admits viewers, and stops in good order.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Interruptions, VirtualDesktop};
use farhand_protocol::HostKey;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::admission::Admission;
use crate::session::{self, Machine};
use crate::settings::Settings;

/// How long sessions get to say goodbye and release their keys.
const STOP_TIME: Duration = Duration::from_secs(4);

pub async fn serve(settings: Settings, key: HostKey) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let listener = TcpListener::bind(settings.listen).await.map_err(|error| cannot_listen(settings.listen, &error))?;
    let mut virtual_desktop =
        settings.virtual_size.map(|(width, height)| VirtualDesktop::start(width, height)).transpose()?;
    let desktop = virtual_desktop.as_ref().map_or_else(farhand_desktop::current, VirtualDesktop::desktop);
    // What would fail every session is better said now.
    drop((desktop.screen()?, desktop.controls()?));
    announce(&settings, &key, listener.local_addr()?, virtual_desktop.as_ref())?;
    let admission = Arc::new(Admission::new(key, settings.token, settings.permissions)?);
    let machine = Arc::new(Machine {
        desktop,
        files_root: settings.files_root,
        max_rate: settings.max_rate,
        registry: farhand_plugins::registry(),
    });
    let (stop, stopped) = watch::channel(());
    let mut visits = JoinSet::new();
    let result = loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((tcp, peer)) => {
                    let (admission, machine, mut stopped) = (admission.clone(), machine.clone(), stopped.clone());
                    visits.spawn(async move {
                        let admitted = tokio::select! {
                            admitted = admission.admit(tcp, peer) => admitted,
                            _ = stopped.changed() => None,
                        };
                        if let Some((session, _seat)) = admitted {
                            session::serve(session, peer, machine, stopped).await;
                        }
                    });
                    // It takes its place in the lobby, which may free a descriptor, before the next is accepted.
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    log::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
            Some(_) = visits.join_next() => {}
            () = interruptions.next() => break Ok(()),
            () = ended(virtual_desktop.as_mut()) => break Err(Exit::Failed.because("the virtual desktop has stopped; start the host again")),
        }
    };
    drop(stop);
    let _ = tokio::time::timeout(STOP_TIME, async { while visits.join_next().await.is_some() {} }).await;
    result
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
    writeln!(out, "Allowed:    {}", settings.permissions)?;
    match address.ip() {
        ip if ip.is_unspecified() => writeln!(out, "Connect:    farhand-viewer THIS-MACHINE:{}", address.port())?,
        ip if ip.is_loopback() => {
            writeln!(out, "Connect:    farhand-viewer {address}  (from here only; see --listen)")?
        }
        _ => writeln!(out, "Connect:    farhand-viewer {address}")?,
    }
    if settings.token.is_some() {
        writeln!(out, "Secret:     the token")?;
    }
    Ok(())
}
