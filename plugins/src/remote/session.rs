//! A plan's session with another host. It runs on a thread of its own, so that it lasts from one step to the next.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::{Context, Stop};
use farhand_client::{Client, Error, KnownHosts, Secrets};
use farhand_protocol::message::{Capability, Channel, Input};
use farhand_protocol::transport::Target;
use farhand_protocol::{Connection, Ended, HostId, Reason, Secret};
use farhand_system::Home;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::mpsc::{Receiver, Sender, channel};

/// As much stack as a main thread has. Setting up WebRTC needs it in an unoptimised build.
const STACK_BYTES: usize = 8 << 20;
/// How often a waiting step checks whether its plan has been cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
const MAX_QUEUED_INPUTS: usize = 256;

/// An open session that carries only input. Dropping it disconnects.
pub struct RemoteSession {
    pub host: HostId,
    inputs: Sender<Input>,
    // This is dropped after `inputs`, whose closing tells the thread to disconnect.
    _thread: JoinOnDrop,
}

struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}

impl RemoteSession {
    /// Logs in with `token`, and pins the host's key in `home`. Without a home, the token alone proves the host.
    pub fn open(target: Target, token: Secret, home: Option<Home>, context: &Context<'_>) -> Result<Self, Stop> {
        let client = client(target, token, home);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (login_sender, login_result) = mpsc::channel();
        let (inputs, queue) = channel(MAX_QUEUED_INPUTS);

        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            runtime.block_on(run(client, login_sender, queue));
            runtime.shutdown_background();
        })?;

        let host = loop {
            match login_result.recv_timeout(POLL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => context.check_cancelled()?,
                received => break received??,
            }
        };
        Ok(Self {
            host,
            inputs,
            _thread: JoinOnDrop(Some(thread)),
        })
    }

    pub fn is_open(&self) -> bool {
        !self.inputs.is_closed()
    }

    /// Queues `inputs` for the host, and waits while the queue is full.
    pub fn send(&self, inputs: Vec<Input>, context: &Context<'_>) -> Result<(), Stop> {
        for input in inputs {
            while let Err(error) = self.inputs.try_send(input) {
                match error {
                    TrySendError::Full(_) => context.sleep(POLL_INTERVAL)?,
                    TrySendError::Closed(_) => return Err(Stop::because("the connection has ended; connect again")),
                }
            }
        }
        Ok(())
    }
}

/// A remote caller may have sent the plan, so the client can log in with the plan's own token and with nothing else.
/// It has no prompt, no secret from the environment, and not the owner's device key, which would open every host that
/// the owner has paired with.
fn client(target: Target, token: Secret, home: Option<Home>) -> Client {
    let known_hosts = home.map_or(KnownHosts::none(), KnownHosts::of);
    let capabilities = vec![Capability::INPUT, Capability::RAW_INPUT];
    Client::new(target, known_hosts, capabilities).with_secrets(Secrets {
        secret: Some(token),
        totp: None,
    })
}

/// Logs in, reports the result, and forwards input until the queue or the connection closes.
async fn run(client: Client, login_result: mpsc::Sender<Result<HostId, Stop>>, mut queue: Receiver<Input>) {
    let result = tokio::select! {
        result = client.connect(Channel::Input) => result,
        // The step has been cancelled, or has timed out.
        None = queue.recv() => return,
    };

    match result {
        Ok(session) => {
            let _ = login_result.send(Ok(session.host.id));
            forward_input(session.connection, queue).await;
        }
        Err(error) => {
            let _ = login_result.send(Err(step_failure(error)));
        }
    }
}

fn step_failure(error: Error) -> Stop {
    match error {
        Error::Ended(Ended::Here(Reason::NotPermitted { .. })) => {
            Stop::because("that host does not allow `input`; add it to its --allow list")
        }
        Error::SecretNeeded(_) => {
            Stop::because("that host asks for a time-based code, which a plan cannot give; use farhand-viewer")
        }
        // The contradicted pin is at another address, which is the owner's business and not the caller's.
        // Forgetting the ID removes that pin too.
        Error::KeyChanged {
            location,
            pinned_at,
            claimed,
        } if pinned_at != location => Stop::because(Error::KeyChanged {
            location,
            pinned_at: claimed.id.to_string(),
            claimed,
        }),
        other => Stop::because(other),
    }
}

async fn forward_input(mut connection: Connection, mut queue: Receiver<Input>) {
    let sender = connection.sender();
    loop {
        let next_input = async {
            std::future::poll_fn(|cx| sender.poll_drained(cx)).await;
            queue.recv().await
        };
        let is_open = tokio::select! {
            input = next_input => input.is_some_and(|input| sender.send(&input).is_ok()),
            message = connection.recv() => message.is_ok(),
        };
        if !is_open {
            break;
        }
    }

    drop(queue);
    connection.close(Reason::Goodbye).await;
}
