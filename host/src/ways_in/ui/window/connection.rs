//! The window's end of the connection to the host, which runs on a thread of its own. It can also start a host.

use std::io::{self, BufRead};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_cli::Failure;
use farhand_desktop::seat;
use farhand_protocol::rendezvous::Invitation;
use farhand_system::{Home, Program, ShutdownSignals};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::sync::{mpsc, oneshot};

use crate::state::enrolment::EnrolmentStore;
use crate::state::settings::{Settings, proxy_text, save_proxy, save_signal};
use crate::support::server::runtime;
use crate::support::{json_lines, local_host, lock};
use crate::ways_in::ui::messages::{TrayCommand, UiEvent, UiState};
use crate::ways_in::ui::preview::Preview;

const RETRY_INTERVAL: Duration = Duration::from_millis(300);
/// How long a closing window waits for the host to carry out its last commands.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(Clone, Default)]
pub enum HostState {
    #[default]
    Unknown,
    Absent,
    Running(Box<UiState>),
}

/// What the window knows of the host.
#[derive(Default)]
pub struct Model {
    pub host: HostState,
    /// A new preview, until the view takes it.
    pub preview: Option<Preview>,
    pub error: Option<String>,
    /// The host that this window has started. It ends with the window, so that it is never left running unseen.
    pub own_host: Option<Program>,
    /// Whether this process has been told to stop.
    pub is_interrupted: bool,
}

/// The model, shared between threads. Each update wakes the window.
#[derive(Clone)]
struct SharedModel {
    model: Arc<Mutex<Model>>,
    waker: Waker,
}

impl SharedModel {
    fn update<T>(&self, update: impl FnOnce(&mut Model) -> T) -> T {
        let result = update(&mut lock(&self.model));
        self.waker.wake_by_ref();
        result
    }
}

pub struct HostConnection {
    home: Home,
    shared: SharedModel,
    commands: mpsc::UnboundedSender<TrayCommand>,
    closing: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl HostConnection {
    pub fn open(home: Home, is_for_system: bool, waker: Waker) -> io::Result<Self> {
        let shared = SharedModel {
            model: Arc::default(),
            waker,
        };
        let runtime = runtime()?;
        let signals = {
            let _entered = runtime.enter();
            ShutdownSignals::catch()?
        };

        let (commands, queue) = mpsc::unbounded_channel();
        let (closing, closed) = oneshot::channel();
        let stay_connected = stay_connected(Some(home.clone()).filter(|_| !is_for_system), queue, shared.clone());
        let watch_signals = watch_signals(signals, shared.clone());
        let close_deadline = async {
            let _ = closed.await;
            tokio::time::sleep(CLOSE_TIMEOUT).await;
        };

        let run = async move {
            tokio::select! {
                () = stay_connected => {}
                () = watch_signals => {}
                () = close_deadline => {}
            }
        };
        let thread = std::thread::Builder::new().spawn(move || runtime.block_on(run))?;
        Ok(Self {
            home,
            shared,
            commands,
            closing,
            thread,
        })
    }

    pub fn model(&self) -> MutexGuard<'_, Model> {
        lock(&self.shared.model)
    }

    pub fn send(&self, command: TrayCommand) {
        self.model().error = None;
        let _ = self.commands.send(command);
    }

    /// The signaling server of `config.toml`, which may be empty. Returns `None` if the environment overrides that
    /// setting, or the file cannot be read.
    pub fn server(&self) -> Option<String> {
        let configured = Settings::load(&self.home).ok()?.signal;
        let nodes: Vec<String> = configured.iter().map(ToString::to_string).collect();
        std::env::var_os("FARHAND_SIGNAL").is_none().then(|| nodes.join(", "))
    }

    pub fn proxy(&self) -> String {
        proxy_text(&self.home)
    }

    /// Starts a host for the local network. It asks for consent, admits by one-time codes, and pairs the devices that
    /// its user accepts. All else is as configured, after `server` and `proxy` have been saved in `config.toml`.
    /// The server may be given by an invitation.
    pub fn start_host(&self, server: Option<&str>, proxy: &str) {
        let mut model = self.model();
        match self.launch(server, proxy) {
            Ok(program) => {
                model.own_host = Some(program);
                model.error = None;
            }
            Err(failure) => {
                model.own_host = None;
                model.error = Some(failure.to_string());
            }
        }
    }

    fn save_server(&self, text: &str) -> Result<(), Failure> {
        // A fleet gets lasting access, which nobody should give by a click in a window that promises to ask first.
        if farhand_fleet::Link::is_meant(text) {
            return Err(crate::support::failed(
                "that link would give a fleet lasting access to this computer; if you want that, run `farhand-host join LINK`",
            ));
        }
        if !text.contains('#') {
            return save_signal(&self.home, text);
        }

        let invitation: Invitation = text.parse().map_err(crate::support::failed)?;
        EnrolmentStore::new(&self.home).save_invitation(&invitation)?;
        save_signal(&self.home, &invitation.server().to_string())
    }

    fn launch(&self, server: Option<&str>, proxy: &str) -> Result<Program, Failure> {
        if let Some(server) = server {
            self.save_server(server)?;
        }
        save_proxy(&self.home, proxy)?;

        let configured = Settings::load(&self.home)?.listen;
        let everywhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, configured.port()));
        let mut listen = if configured.ip().is_loopback() {
            everywhere
        } else {
            configured
        };

        // Another user of this machine may be sharing too. Both the ID and the link lead to any port.
        if std::net::TcpListener::bind(listen).is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse) {
            listen.set_port(0);
        }

        let mut command = Program::itself();
        command.args([
            "serve",
            "--ask",
            "--one-time-code",
            "--pairing",
            "--listen",
            &listen.to_string(),
        ]);

        let (program, _, mut output, errors) = Program::start(command)?;
        let shared = self.shared.clone();
        std::thread::spawn(move || io::copy(&mut output, &mut io::sink()));
        std::thread::spawn(move || {
            let last_line = io::BufReader::new(errors)
                .lines()
                .map_while(Result::ok)
                .last()
                .unwrap_or_default();
            let error = last_line.strip_prefix("farhand-host: ").map(str::to_owned);
            shared.update(|model| {
                model.own_host = None;
                model.error = error;
            });
        });
        Ok(program)
    }

    pub fn close(self) {
        if self.model().own_host.is_some() {
            self.send(TrayCommand::Stop);
        }
        drop(self.commands);
        drop(self.closing);
        let _ = self.thread.join();
    }
}

/// Connects to the host, and to each one after it, until the window has closed. With no `home`, that is the system
/// service.
async fn stay_connected(home: Option<Home>, mut commands: mpsc::UnboundedReceiver<TrayCommand>, shared: SharedModel) {
    while !commands.is_closed() {
        let _ = exchange_messages(home.as_ref(), &mut commands, &shared).await;
        shared.update(|model| model.host = HostState::Absent);

        // Commands that were meant for one host must not reach the next.
        let discard_commands = async { while commands.recv().await.is_some() {} };
        let _ = tokio::time::timeout(RETRY_INTERVAL, discard_commands).await;
    }
}

async fn watch_signals(mut signals: ShutdownSignals, shared: SharedModel) {
    loop {
        signals.next().await;
        shared.update(|model| model.is_interrupted = true);
    }
}

/// Exchanges messages with one host, until it stops or the window has closed.
async fn exchange_messages(
    home: Option<&Home>,
    commands: &mut mpsc::UnboundedReceiver<TrayCommand>,
    shared: &SharedModel,
) -> io::Result<()> {
    let stream = match home {
        Some(home) => local_host::connect(home).await?,
        None => seat::connect_as_user().await?,
    };
    let (reader, mut writer) = tokio::io::split(stream);
    // This is the control socket's request to attach a window.
    json_lines::write(&mut writer, &"attend").await?;

    let mut lines = BufReader::new(reader).lines();
    let mut is_stopping = false;
    loop {
        tokio::select! {
            command = commands.recv(), if !is_stopping => {
                let Some(command) = command else { return Ok(()) };
                json_lines::write(&mut writer, &command).await?;
                is_stopping = command == TrayCommand::Stop;
            }
            line = lines.next_line() => {
                let Some(line) = line? else { return Ok(()) };
                shared.update(|model| match serde_json::from_str(&line) {
                    Ok(UiEvent::State(state)) => model.host = HostState::Running(state),
                    Ok(UiEvent::Preview(preview)) => model.preview = Some(preview),
                    Ok(UiEvent::Error(reason)) => model.error = Some(reason),
                    Err(_) => model.error = Some("the running host is of another release; start it again".to_owned()),
                });
            }
        }
    }
}
