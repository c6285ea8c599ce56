//! Starts a host from its settings by wiring all the layers together, and stops it in good order.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use farhand_cli::{Exit, Failure};
use farhand_desktop::seat::{self, Seat};
use farhand_desktop::{Desktop, Error, Service};
use farhand_protocol::lan::Advertisement;
use farhand_protocol::message::Capability;
use farhand_protocol::rendezvous::{Call, SignalUrl};
use farhand_protocol::{HostId, HostKey, Permission, Permissions};
use farhand_system::{ControlSocket, Home};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::local::new_automation;
use super::serve_args::ServeArgs;
use super::virtual_desktop::HostedDesktop;
use crate::access::{Admission, FleetAccess, SessionRegistry};
use crate::automation::Automation;
use crate::session::{Fitter, SeatAccess, SessionContext};
use crate::state::enrolment::EnrolmentStore;
use crate::state::host_key;
use crate::state::settings::{Settings, Way};
use crate::support::server::{BackgroundServer, check_udp_port, listen};
use crate::support::{Console, bad_usage, failed};
use crate::ways_in::api::{self, ApiListeners};
use crate::ways_in::diagnosis::HostSetup;
use crate::ways_in::fleet::{FleetLink, Installer};
use crate::ways_in::jobs::Scheduler;
use crate::ways_in::running_host::RunningHost;
use crate::ways_in::signaling::stay_registered;
use crate::ways_in::ui::{HostUi, Reachability};
use crate::ways_in::{autocontrol, control_socket, listener};

/// A host that runs inside this process, as `farhand-host serve` would run it.
///
/// ```no_run
/// # async fn example() -> Result<(), farhand_cli::Failure> {
/// let host = farhand_host::Host::start("my-host".as_ref(), &["--allow", "view"]).await?;
/// println!("Connect to {} with the code {:?}", host.address(), host.one_time_code());
///
/// let ten_minutes = tokio::time::sleep(std::time::Duration::from_secs(600));
/// host.run_until(ten_minutes).await?;
/// # Ok(())
/// # }
/// ```
///
/// Like the program, it prints its ID and its codes on standard output. It logs through the `log` crate, and installs
/// no signal handler.
///
/// A host starts the current executable again, with other arguments, to show its window, to run Lua plugins, for `--keep`
/// and for privacy mode. A program that needs those must pass such a start on to [`run_command_line`](crate::run_command_line).
/// On macOS the tray icon also needs `farhand_desktop::with_main_loop`.
pub struct Host {
    running: RunningHost,
    settings: Settings,
    key: Arc<HostKey>,
    listener: std::net::TcpListener,
    reachability: Reachability,
    ui: Arc<HostUi>,
    pub(super) installer: Installer,
    control_socket: io::Result<ControlSocket>,
    api_servers: Vec<BackgroundServer>,
    _autocontrol_server: Option<BackgroundServer>,
    _advertisement: Option<Advertisement>,
    /// This field is last, so that the display outlives all that uses it.
    virtual_desktop: Option<HostedDesktop>,
}

impl Host {
    /// Opens the host's ports. Call [`Self::run_until`] next, because no viewer is served before that.
    ///
    /// `home` is the folder for `config.toml` and the host's key, and `flags` are those of `farhand-host serve`. The
    /// environment, such as `FARHAND_TOKEN`, applies as it does to that command. This needs a Tokio runtime with I/O
    /// and time enabled.
    pub async fn start(home: &Path, flags: &[&str]) -> Result<Self, Failure> {
        let home = Home::at(home.to_owned());
        let settings = ServeArgs::parse_flags(flags).map_err(bad_usage)?.into_settings(&home)?;
        Self::start_with(settings, host_key(&home)?, &home).await
    }

    pub(super) async fn start_with(settings: Settings, key: HostKey, home: &Home) -> Result<Self, Failure> {
        let listener = listen(settings.listen, "--listen")?;
        if let Some(port) = settings.udp_port {
            check_udp_port((settings.listen.ip(), port).into())?;
        }
        let seat = settings.is_system.then(seat::follow).transpose()?;
        let (desktop, virtual_desktop) = match &seat {
            Some(seat) => (seat.clone() as Arc<dyn Desktop>, None),
            None => open_desktop(&settings, home).await?,
        };
        let api_listeners = ApiListeners::bind(&settings)?;

        let key = Arc::new(key);
        let id = key.identity().id;
        let address = listener.local_addr()?;
        let advertisement = advertise(&settings, id, address);
        let reachability = Reachability {
            listen: address,
            signal: settings.signal.first().cloned(),
            is_advertised: advertisement.is_some(),
            is_server_unreachable: Arc::default(),
        };
        let fleet = FleetAccess::load(home)?;
        print_banner(&settings, id, &reachability, &fleet, virtual_desktop.as_ref())?;

        let console = Console::new(io::stdout());
        let automation = new_automation(desktop, Some(home.clone()), SessionRegistry::new(console.clone()), None);

        automation.check_command_rules();

        let admission = admission(&settings, key.clone(), home, &automation, console.clone())?;
        let admission = Arc::new(admission.with_fleet(fleet.clone()));
        let context = session_context(&settings, home, &automation, seat, virtual_desktop.as_ref());
        let ui = HostUi::new(id, reachability.clone(), &settings, admission.clone(), &context);

        // Only the host that has the home's control socket runs its jobs, so that no job runs twice. The system service
        // runs none, because they would have the rights of the process that holds the host's key.
        let control_socket = ControlSocket::open(home);
        let scheduler =
            (control_socket.is_ok() && !settings.is_system).then(|| Scheduler::start(automation, home, &settings));

        let running = RunningHost {
            id,
            port: address.port(),
            home: home.clone(),
            setup: HostSetup::new(&settings),
            context,
            admission,
            fleet,
            scheduler,
        };
        let api_servers = api::start(api_listeners, running.clone(), &settings, &console)?;
        let autocontrol_server = autocontrol::start(&settings, home, &running.admission, &running.context, &console)?;

        Ok(Self {
            running,
            installer: if settings.is_system {
                Installer::SystemUpdater
            } else {
                Installer::Embedded
            },
            settings,
            key,
            listener,
            reachability,
            ui,
            control_socket,
            api_servers,
            _autocontrol_server: autocontrol_server,
            _advertisement: advertisement,
            virtual_desktop,
        })
    }

    /// The ID by which viewers find this host.
    pub fn id(&self) -> HostId {
        self.running.id
    }

    /// The address that the host listens on. With port 0 in `--listen`, this has the port that the system chose.
    pub fn address(&self) -> SocketAddr {
        self.reachability.listen
    }

    /// The code for the first viewer, or `None` if the host has a token.
    pub fn one_time_code(&self) -> Option<String> {
        self.running.admission.code()
    }

    /// Serves until `stop` is ready or the host's user stops sharing. Then it ends all sessions, jobs and servers.
    ///
    /// It fails if the signaling server refuses the host, or if the virtual desktop stops.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<(), Failure> {
        let (call_sender, calls) = mpsc::channel(16);

        // Dropping a set of tasks cancels them.
        let mut local_tasks = JoinSet::new();
        local_tasks.spawn(self.serve_fleet(call_sender.clone()));
        local_tasks.spawn(self.ui.clone().run());
        local_tasks.spawn(control_socket::server::serve(
            self.control_socket,
            self.running.clone(),
            self.ui.clone(),
        ));

        if let Some(SeatAccess { seat, .. }) = self.running.context.seat.clone() {
            local_tasks.spawn(control_socket::seat::serve(seat, self.running.clone(), self.ui.clone()));
        }

        let mut registration = JoinSet::new();
        registration.spawn(stay_registered(
            self.settings
                .signal
                .into_iter()
                .map(|url| url.through(self.settings.proxy.clone()))
                .collect(),
            self.key,
            EnrolmentStore::new(&self.running.home),
            call_sender,
            self.reachability.is_server_unreachable,
        ));

        let stopped = async {
            tokio::select! {
                Some(refusal) = registration.join_next() => Err(Exit::Refused.because(refusal?)),
                () = stop => Ok(()),
                () = self.ui.stop_requested() => Ok(()),
                () = until_exited(self.virtual_desktop.as_mut()) => {
                    Err(failed(
                        "the virtual desktop has stopped; start the host again, and if it stops at once, check --session \
                         or the script ~/.xsession",
                    ))
                }
            }
        };

        let socket = TcpListener::from_std(self.listener)?;
        let admission = self.running.admission.clone();
        let result = listener::serve(socket, calls, admission, self.running.context.clone(), stopped).await;

        stop_plans(self.api_servers, self.running).await;
        result
    }

    /// Returns the task that serves the host's fleet. A host that has started with no signaling server uses the fleet's.
    fn serve_fleet(&self, calls: mpsc::Sender<(SignalUrl, Call)>) -> impl Future<Output = ()> + use<> {
        let link = FleetLink {
            access: self.running.fleet.clone(),
            key: self.key.clone(),
            home: self.running.home.clone(),
            signal: self.settings.signal.clone(),
            proxy: self.settings.proxy.clone(),
            sessions: self.running.context.sessions.clone(),
            audit: self.running.context.audit.clone(),
            installer: self.installer.clone(),
        };

        let has_server = !self.settings.signal.is_empty();
        let key = self.key.clone();
        let enrolment = EnrolmentStore::new(&self.running.home);
        link.run(move |server| {
            let registered = stay_registered(
                vec![server],
                key.clone(),
                enrolment.clone(),
                calls.clone(),
                Arc::default(),
            );
            async move {
                if !has_server {
                    log::warn!("not reachable by ID: {}", registered.await);
                }
            }
        })
    }
}

/// Stops the API's servers, the jobs and the background tasks, and writes out the audit log, within a time limit.
async fn stop_plans(api_servers: Vec<BackgroundServer>, host: RunningHost) {
    let stopped = tokio::task::spawn_blocking(move || {
        drop(api_servers);
        if let Some(scheduler) = &host.scheduler {
            scheduler.stop();
        }
        host.context.automation.tasks.stop_all();
        host.context.audit.drain();
    });
    let _ = tokio::time::timeout(listener::STOP_TIMEOUT, stopped).await;
}

fn admission(
    settings: &Settings,
    key: Arc<HostKey>,
    home: &Home,
    automation: &Automation,
    console: Console,
) -> io::Result<Admission> {
    let policy = settings.policy.clone();
    let sessions = automation.sessions.clone();
    let audit = automation.audit.clone();
    let admission = Admission::new(key, policy, home, sessions, audit, console)?;

    let mut capabilities = Vec::new();
    if follows_window(settings) {
        capabilities.push(Capability::FIT);
    }
    // The system service cannot reach a user's files by their paths.
    if !settings.is_system {
        capabilities.extend([Capability::FILE_TICKETS, Capability::FILE_PASTE]);
    }
    Ok(admission
        .with_udp_port(settings.udp_port)
        .with_capabilities(capabilities))
}

fn follows_window(settings: &Settings) -> bool {
    settings
        .virtual_desktop
        .as_ref()
        .is_some_and(|options| options.size.is_none())
}

fn session_context(
    settings: &Settings,
    home: &Home,
    automation: &Automation,
    seat: Option<Arc<dyn Seat>>,
    virtual_desktop: Option<&HostedDesktop>,
) -> Arc<SessionContext> {
    let mut context = SessionContext::new(
        automation.for_remote_callers().for_way(Way::Viewers),
        home,
        settings.files_root.clone(),
    );
    context.mic_output = settings.mic_output.clone();
    context.max_rate = settings.max_rate;
    context.shares = settings.shares.clone();
    context.fitter = virtual_desktop
        .filter(|_| follows_window(settings))
        .map(|desktop| Fitter::start(desktop.display().clone(), context.sessions.clone()));

    let files_root = Some(settings.files_root.clone()).filter(|root| root != home.default_files_root());
    context.seat = seat.map(|seat| SeatAccess { seat, files_root });
    Arc::new(context)
}

/// Returns the desktop to share, and the virtual desktop that provides it if the settings ask for one.
async fn open_desktop(settings: &Settings, home: &Home) -> Result<(Arc<dyn Desktop>, Option<HostedDesktop>), Failure> {
    let virtual_desktop = match &settings.virtual_desktop {
        Some(options) => Some(HostedDesktop::open(options, settings.keeps_desktop, home)?),
        None => None,
    };
    let desktop = match &virtual_desktop {
        Some(virtual_desktop) => virtual_desktop.display().desktop(),
        None => farhand_desktop::current(),
    };

    check_desktop(desktop.clone(), settings.policy.permissions).await?;
    Ok((desktop, virtual_desktop))
}

/// Opens the screen and the input once, as far as viewers may use them.
///
/// A fault that would fail every session is then reported at the start. And a desktop that asks for consent does so
/// while its user is still there.
async fn check_desktop(desktop: Arc<dyn Desktop>, permissions: Permissions) -> Result<(), Failure> {
    let takes_input = permissions.contains(Permission::Input);
    if !takes_input && !permissions.contains(Permission::View) {
        return Ok(());
    }

    let checked = tokio::task::spawn_blocking(move || -> Result<(), Error> {
        desktop.recover_from_privacy();
        desktop.ask_consent(takes_input)?;
        let _screen = desktop.screen()?;
        if takes_input {
            desktop.controls()?;
        }
        Ok(())
    });

    match checked.await? {
        // A service that exits is restarted at once, and would ask without end. So it keeps running, and the desktop
        // asks again when the next viewer connects.
        Err(Error::Declined(reason)) if is_running_as_service() => {
            log::warn!("{reason}");
            Ok(())
        }
        Err(error @ (Error::Declined(_) | Error::Refused(_))) => Err(Exit::Refused.because(error)),
        checked => Ok(checked?),
    }
}

fn is_running_as_service() -> bool {
    let process = Service::of_user().and_then(|service| service.process());
    process.is_ok_and(|id| id == Some(std::process::id()))
}

/// Waits until the virtual desktop has exited. A real display may come back, but nobody would restart this one.
async fn until_exited(desktop: Option<&mut HostedDesktop>) {
    let Some(desktop) = desktop else {
        return std::future::pending().await;
    };
    while desktop.is_running() {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// Advertises the host on the local network, until the result is dropped.
fn advertise(settings: &Settings, id: HostId, address: SocketAddr) -> Option<Advertisement> {
    if !settings.advertises || address.ip().is_loopback() {
        return None;
    }

    let advertised = Advertisement::start(id, &farhand_system::machine_name(), address);
    advertised
        .inspect_err(|error| log::warn!("the local network cannot be told of this host: {error}"))
        .ok()
}

/// Prints how to connect to the host.
fn print_banner(
    settings: &Settings,
    id: HostId,
    reachability: &Reachability,
    fleet: &FleetAccess,
    desktop: Option<&HostedDesktop>,
) -> io::Result<()> {
    let address = reachability.listen;
    let target = match settings.signal.first() {
        Some(server) => format!("{id} --signal {server}"),
        None if address.ip().is_unspecified() => format!("THIS-MACHINE:{}", address.port()),
        None if address.ip().is_loopback() => format!("{address}  (from here only; see --listen)"),
        None => address.to_string(),
    };

    let mut out = io::stdout().lock();
    writeln!(out, "Host ID:    {id:#}")?;
    writeln!(out, "Listening:  {address}")?;
    if let Some(port) = settings.udp_port {
        writeln!(out, "UDP port:   {port}")?;
    }
    if let Some(desktop) = desktop {
        writeln!(out, "Display:    {} (virtual)", desktop.display().name())?;
    }
    writeln!(out, "Allowed:    {}", settings.policy.permissions)?;
    if let Some(member) = fleet.member() {
        let name = farhand_protocol::printable(&member.fleet.policy.name);
        writeln!(
            out,
            "Fleet:      {name}  (it admits others too; see `farhand-host fleet show`)"
        )?;
    }
    writeln!(out, "Browser:    {}", reachability.invitation(id).page)?;
    writeln!(out, "Connect:    farhand-viewer {target}")?;
    if settings.policy.token.is_some() {
        writeln!(out, "Secret:     the token")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::server::runtime;
    use crate::ways_in::control_socket::{ControlRequest, client};
    use crate::ways_in::status::Status;

    #[test]
    fn an_embedded_host_answers_until_it_is_stopped_and_then_frees_its_port() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let flags = [
            "--listen",
            "127.0.0.1:0",
            "--signal",
            "",
            "--allow",
            "plans",
            "--one-time-code",
            "--no-tray",
        ];

        runtime().unwrap().block_on(async {
            let host = Host::start(folder.path(), &flags).await.unwrap();
            let id = host.id();
            let address = host.address();
            assert!(host.one_time_code().is_some());

            let check_status = async {
                let status: Status = client::query(&home, ControlRequest::Status).await.unwrap();
                assert_eq!(status.host_id, id.to_string());
            };
            host.run_until(check_status).await.unwrap();

            std::net::TcpListener::bind(address).unwrap();
        });
    }
}
