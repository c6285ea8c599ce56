//! One attempt to connect to a host, made on a thread of its own so that the window stays responsive.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::task::Waker;

use farhand_cli::Failure;
use farhand_client::{Client, Error, Secrets};
use farhand_protocol::transport::Target;
use farhand_protocol::{HostIdentity, Secret};
use tokio::sync::oneshot;

use crate::address_book::Entry;
use crate::connect::{self, ConnectOptions};
use crate::window::{self, Connected};

/// The host that the user wants to connect to, and what they have entered so far.
#[derive(Clone)]
pub struct ConnectRequest {
    pub target: Target,
    /// The host's name, to show to the user.
    pub name: String,
    /// The signaling server that replaces the usual one, unless it is empty.
    pub server: String,
    pub secrets: Secrets,
    /// A changed key that the user has chosen to trust.
    pub trusted: Option<HostIdentity>,
    /// Whether to ask the host to remember this device.
    pub remembers: bool,
    /// The last secret that the host has rejected.
    pub rejected_secret: Option<Secret>,
    /// The explanation of that rejection.
    pub rejection: Option<String>,
}

impl ConnectRequest {
    pub fn new(entry: &Entry) -> Self {
        Self {
            target: entry.target.clone(),
            name: entry.display_name(),
            server: entry.record.server.clone(),
            secrets: Secrets::default(),
            trusted: None,
            remembers: false,
            rejected_secret: None,
            rejection: None,
        }
    }

    fn client(&self, options: &ConnectOptions) -> Result<Client, Failure> {
        let mut options = options.with_server(&self.server);
        options.remember |= self.remembers;

        let mut client = options.client_with_secrets(self.target.clone(), self.secrets.clone())?;
        if let Some(host) = self.trusted {
            client = client.trusting(host);
        }
        Ok(client)
    }
}

/// A connection that is being made. Dropping it cancels the attempt.
pub struct Attempt {
    result: mpsc::Receiver<Result<Connected, Error>>,
    is_awaiting_consent: Arc<AtomicBool>,
    _cancel_on_drop: oneshot::Sender<()>,
}

impl Attempt {
    /// Starts to connect. `waker` is woken when the host asks its user, and when there is a result.
    pub fn start(
        request: &ConnectRequest,
        options: &ConnectOptions,
        is_view_only: bool,
        waker: Waker,
    ) -> Result<Self, Failure> {
        let is_awaiting_consent = Arc::new(AtomicBool::new(false));
        let on_waiting = {
            let is_awaiting_consent = is_awaiting_consent.clone();
            let waker = waker.clone();
            move || {
                is_awaiting_consent.store(true, Ordering::Relaxed);
                waker.wake_by_ref();
            }
        };
        let mut client = request.client(options)?.on_waiting(on_waiting);
        if !is_view_only {
            client = connect::accept_autocontrol_files(client)?;
        }

        let options = options.with_server(&request.server);
        let runtime = connect::runtime()?;
        let (result_sender, result) = mpsc::channel();
        let (cancel, cancelled) = oneshot::channel();
        connect::thread_builder("connect").spawn(move || {
            let finished = runtime.block_on(async {
                tokio::select! {
                    result = window::connect(client, is_view_only) => Some(result),
                    _ = cancelled => None,
                }
            });
            let Some(result) = finished else { return };

            let result = result.map(|(session, reconnector)| Connected {
                session,
                reconnector,
                runtime,
                options,
            });
            // This fails only if the user has cancelled.
            let _ = result_sender.send(result);
            waker.wake();
        })?;

        Ok(Self {
            result,
            is_awaiting_consent,
            _cancel_on_drop: cancel,
        })
    }

    /// Whether the host is asking its user to accept the connection.
    pub fn is_awaiting_consent(&self) -> bool {
        self.is_awaiting_consent.load(Ordering::Relaxed)
    }

    pub fn poll_result(&self) -> Option<Result<Connected, Error>> {
        self.result.try_recv().ok()
    }
}
