//! One try at getting into a host, made off the main thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::task::Waker;

use farhand_actions::terminal::Failure;
use farhand_protocol::Secret;
use farhand_protocol::message::Channel;
use farhand_protocol::transport::Target;
use tokio::sync::oneshot;

use super::book::Entry;
use crate::client::{Client, Options, Trouble, Typed, WayBack};
use crate::window::Begun;

/// Where the user wants to go, and what they have given so far.
#[derive(Clone)]
pub struct Visit {
    pub target: Target,
    pub name: String,
    pub server: String,
    pub typed: Typed,
    pub remembers: bool,
    /// The last secret that did not do, and why.
    pub refused: Option<Secret>,
    pub complaint: Option<String>,
}

impl Visit {
    pub fn to(entry: &Entry) -> Self {
        Self {
            target: entry.target.clone(),
            name: entry.name(),
            server: entry.record.server.clone(),
            typed: Typed::default(),
            remembers: false,
            refused: None,
            complaint: None,
        }
    }
}

/// `server`, unless it is empty, stands in for the usual signaling server.
pub fn client(target: Target, server: &str, options: &Options) -> Result<Client, Failure> {
    let mut options = options.clone();
    options.signal = Some(server.to_owned())
        .filter(|server| !server.is_empty())
        .or(options.signal);
    Client::new(target, &options)
}

/// Dropping it hangs up.
pub struct Call {
    outcome: mpsc::Receiver<Result<Begun, Trouble>>,
    is_waiting: Arc<AtomicBool>,
    _wanted: oneshot::Sender<()>,
}

impl Call {
    pub fn start(visit: &Visit, options: &Options, takes_files: bool, waker: Waker) -> Result<Self, Failure> {
        let mut options = options.clone();
        let is_waiting = Arc::new(AtomicBool::new(false));
        options.remember |= visit.remembers;

        let flag = is_waiting.clone();
        let alarm = waker.clone();
        let mut client =
            client(visit.target.clone(), &visit.server, &options)?.with_typed(visit.typed.clone(), move || {
                flag.store(true, Ordering::Relaxed);
                alarm.wake_by_ref();
            });
        client.takes_files = takes_files;

        let runtime = crate::runtime()?;
        let (report, outcome) = mpsc::channel();
        let (_wanted, unwanted) = oneshot::channel();
        super::thread("call").spawn(move || {
            let connected = runtime.block_on(async {
                tokio::select! {
                    connected = WayBack::connect(client, Channel::Screen) => Some(connected),
                    _ = unwanted => None,
                }
            });

            if let Some(connected) = connected {
                // This fails only if the user has hung up.
                let _ = report.send(connected.map(|(session, way_back)| Begun {
                    session,
                    way_back,
                    runtime,
                }));
                waker.wake();
            }
        })?;

        Ok(Self {
            outcome,
            is_waiting,
            _wanted,
        })
    }

    /// Whether the host is asking its user.
    pub fn is_waiting(&self) -> bool {
        self.is_waiting.load(Ordering::Relaxed)
    }

    pub fn outcome(&self) -> Option<Result<Begun, Trouble>> {
        self.outcome.try_recv().ok()
    }
}
