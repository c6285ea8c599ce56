//! `farhand-host serve`: listens, admits viewers, and stops in good order.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Desktop, Door, Error, Home, Interruptions, Service, VirtualDesktop};
use farhand_protocol::lan::Advertisement;
use farhand_protocol::rendezvous::{Call, SignalUrl};
use farhand_protocol::{HostKey, Permission, Permissions};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::admission::{Admission, Visitor};
use crate::automation::Automation;
use crate::console::Console;
use crate::diagnosis::Setup;
use crate::face::{Face, Reach};
use crate::jobs::Scheduler;
use crate::listening::{accept, listen};
use crate::registrar::stay_registered;
use crate::roster::Roster;
use crate::session::{self, Machine};
use crate::settings::Settings;
use crate::{api, autocontrol, orders};

/// How long sessions get to say goodbye and release their keys.
const STOP_TIME: Duration = Duration::from_secs(4);

pub async fn serve(settings: Settings, key: HostKey, home: &Home) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let listener = listen(settings.listen, "--listen")?;
    let mut virtual_desktop = settings
        .virtual_size
        .map(|(width, height)| VirtualDesktop::start(width, height))
        .transpose()?;
    let desktop = virtual_desktop
        .as_ref()
        .map_or_else(farhand_desktop::current, VirtualDesktop::desktop);
    tokio::select! {
        ready = try_out(desktop.clone(), settings.policy.permissions) => ready?,
        () = interruptions.next() => return Ok(()),
    }

    let out = Console::new(io::stdout());
    let automation = Automation::new(desktop, Some(home.clone()), Roster::new(out.clone()));
    let api = settings.api.map(|address| listen(address, "--api")).transpose()?;
    let socket = settings
        .api_socket
        .map(|address| listen(address, "--api-socket"))
        .transpose()?;
    let address = listener.local_addr()?;
    let key = Arc::new(key);
    let advertisement = (settings.advertises && !address.ip().is_loopback()).then(|| {
        let advertised = Advertisement::start(key.identity().id, &farhand_desktop::machine_name(), address);
        advertised.inspect_err(|error| log::warn!("the local network cannot be told of this host: {error}"))
    });
    let is_advertised = matches!(advertisement, Some(Ok(_)));
    let is_cut_off = Arc::default();
    let reach = Reach {
        listen: address,
        signal: settings.signal.first().cloned(),
        is_advertised,
        is_cut_off,
    };

    announce(&settings, &key, &reach, virtual_desktop.as_ref())?;

    let admission = Arc::new(Admission::new(
        key.clone(),
        settings.policy.clone(),
        home,
        out.clone(),
        &automation,
    )?);

    let machine = Machine::new(&automation.for_callers(), home, settings.files_root.clone());
    let machine = Arc::new(Machine {
        mic_output: settings.mic_output.clone(),
        max_rate: settings.max_rate,
        ..machine
    });

    // The host that has the door is the one that runs the home's jobs, so none runs twice.
    let door = Door::open(home);
    let jobs = door
        .is_ok()
        .then(|| Scheduler::start(automation.clone(), home, &settings));
    let id = key.identity().id;
    let port = address.port();
    let face = Face::start((id, reach.clone()), &settings, admission.clone(), automation.clone());
    let setup = Setup::of(&settings);
    let own = api::Host {
        id,
        port,
        machine: machine.clone(),
        admission: admission.clone(),
        home: home.clone(),
        setup,
        jobs: jobs.clone(),
    };

    let servers = api::start((api, socket), own.clone(), &settings, &out)?;
    let _autocontrol = autocontrol::start(&settings, home, &admission, &machine, &out)?;
    tokio::spawn(orders::take(door, own, face.clone()));

    let (ring, calls) = mpsc::channel(16);
    let registrar = tokio::spawn(stay_registered(
        settings.signal,
        key,
        settings.enrolment,
        ring,
        reach.is_cut_off,
    ));

    let until = async {
        tokio::select! {
            refusal = registrar => Err(Exit::Refused.because(refusal?)),
            () = interruptions.next() => Ok(()),
            () = face.stopped() => Ok(()),
            () = ended(virtual_desktop.as_mut()) => Err(Exit::Failed.because("the virtual desktop has stopped; start the host again")),
        }
    };

    let result = receive(TcpListener::from_std(listener)?, calls, admission, machine, until).await;
    let stopped = tokio::task::spawn_blocking(move || {
        (
            drop(servers),
            jobs.map(|jobs| jobs.stop()),
            automation.duties.stop(),
            automation.audit.drain(),
        )
    });

    let _ = tokio::time::timeout(STOP_TIME, stopped).await;
    result
}

/// What would fail every session is better said now, and a desktop that asks for consent does so while its user is there.
async fn try_out(desktop: Arc<dyn Desktop>, permissions: Permissions) -> Result<(), Failure> {
    let [shows, takes_input] = [Permission::View, Permission::Input].map(|it| permissions.contains(it));
    if !shows && !takes_input {
        return Ok(());
    }

    let tried = tokio::task::spawn_blocking(move || {
        desktop.ask_consent(takes_input)?;
        desktop
            .screen()
            .and_then(|_| takes_input.then(|| desktop.controls()).transpose())
            .map(drop)
    });

    let is_service = || {
        Service::of_user()
            .and_then(|it| it.process())
            .is_ok_and(|id| id == Some(std::process::id()))
    };
    match tried.await? {
        // It would be started again at once, and ask without end. As it is, the next viewer brings the next question.
        Err(Error::Declined(why)) if is_service() => {
            log::warn!("{why}");
            Ok(())
        }
        Err(error @ (Error::Declined(_) | Error::Refused(_))) => Err(Exit::Refused.because(error)),
        tried => Ok(tried?),
    }
}

/// Lets viewers in, at the port and through `calls`, until `until` is ready; and then ends their sessions.
pub async fn receive<T>(
    listener: TcpListener,
    mut calls: mpsc::Receiver<(SignalUrl, Call)>,
    admission: Arc<Admission>,
    machine: Arc<Machine>,
    until: impl Future<Output = T>,
) -> T {
    let (stop, stopped) = watch::channel(());
    let mut visits = JoinSet::new();
    let mut until = std::pin::pin!(until);
    let mut absent = std::pin::pin!(admission.watch_absent());
    let result = loop {
        let (visitor, peer) = tokio::select! {
            (tcp, peer) = accept(&listener) => (Visitor::AtPort(tcp), peer),
            Some((url, call)) = calls.recv() => (Visitor::Calling(url, call.clone()), call.from),
            Some(_) = visits.join_next() => continue,
            () = &mut absent => continue,
            result = &mut until => break result,
        };

        visits.spawn(visit(
            visitor,
            peer,
            admission.clone(),
            machine.clone(),
            stopped.clone(),
        ));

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
    let Some((admitted, code)) = admitted else { return };
    let give_code_back = || {
        if let Some(code) = code {
            admission.give_back(code);
        }
    };
    session::serve(admitted, machine, stopped, give_code_back).await;
}

/// A real display may come back, but nobody else will start ours again.
async fn ended(desktop: Option<&mut VirtualDesktop>) {
    let Some(desktop) = desktop else {
        return std::future::pending().await;
    };
    while desktop.is_running() {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

fn announce(settings: &Settings, key: &HostKey, reach: &Reach, desktop: Option<&VirtualDesktop>) -> io::Result<()> {
    let mut out = io::stdout().lock();
    let address = reach.listen;
    writeln!(out, "Host ID:    {:#}", key.identity().id)?;
    writeln!(out, "Listening:  {address}")?;
    if let Some(desktop) = desktop {
        writeln!(out, "Display:    {} (virtual)", desktop.name())?;
    }

    writeln!(out, "Allowed:    {}", settings.policy.permissions)?;
    writeln!(out, "Browser:    {}", reach.invitation(key.identity().id).page)?;
    match address.ip() {
        _ if !settings.signal.is_empty() => writeln!(
            out,
            "Connect:    farhand-viewer {} --signal {}",
            key.identity().id,
            settings.signal[0]
        )?,
        ip if ip.is_unspecified() => writeln!(out, "Connect:    farhand-viewer THIS-MACHINE:{}", address.port())?,
        ip if ip.is_loopback() => writeln!(
            out,
            "Connect:    farhand-viewer {address}  (from here only; see --listen)"
        )?,
        _ => writeln!(out, "Connect:    farhand-viewer {address}")?,
    }

    if settings.policy.token.is_some() {
        writeln!(out, "Secret:     the token")?;
    }
    Ok(())
}
