//! A session with another host, kept on a thread of its own.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::{Context, Stop};
use farhand_protocol::handshake::{self, Introduction};
use farhand_protocol::message::{Capability, Input};
use farhand_protocol::transport::{self, Directory, Target};
use farhand_protocol::{HostId, Permission, Reason, Secret, Session};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::mpsc::{Receiver, Sender, channel};

/// As much as a main thread has. Setting up WebRTC needs it in an unoptimised build.
const STACK_BYTES: usize = 8 << 20;
const GLANCE: Duration = Duration::from_millis(10);

pub struct Link {
    pub host: HostId,
    inputs: Sender<Input>,
    // Dropped after the sender, whose end tells the thread to say goodbye.
    _thread: Joined,
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

impl Link {
    pub fn open(target: Target, token: Secret, context: &Context<'_>) -> Result<Self, Stop> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (tell, told) = mpsc::channel();
        let (inputs, mut queue) = channel(256);
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            runtime.block_on(async {
                let entered = tokio::select! {
                    entered = log_in(&target, &token) => entered,
                    None = queue.recv() => return,
                };
                let _ = tell.send(entered.as_ref().map(|session| session.host.id).map_err(Stop::clone));
                if let Ok(session) = entered {
                    relay(session, queue).await;
                }
            });

            runtime.shutdown_background();
        })?;

        loop {
            match told.recv_timeout(GLANCE) {
                Err(RecvTimeoutError::Timeout) => context.check_cancelled()?,
                answer => {
                    return Ok(Self {
                        host: answer??,
                        inputs,
                        _thread: Joined(Some(thread)),
                    });
                }
            }
        }
    }

    pub fn is_open(&self) -> bool {
        !self.inputs.is_closed()
    }

    pub fn send(&self, inputs: Vec<Input>, context: &Context<'_>) -> Result<(), Stop> {
        for input in inputs {
            while let Err(refusal) = self.inputs.try_send(input) {
                match refusal {
                    TrySendError::Full(_) => context.sleep(GLANCE)?,
                    TrySendError::Closed(_) => return Err(Stop::because("the connection has ended; connect again")),
                }
            }
        }
        Ok(())
    }
}

/// No key is pinned: the token proves the host, as it does the viewer.
async fn log_in(target: &Target, token: &Secret) -> Result<Session, Stop> {
    let connection = transport::find(target, &Directory::default()).await?;
    let greeting = handshake::greet(
        connection,
        Introduction::new(vec![Capability::INPUT, Capability::RAW_INPUT]),
    )
    .await?;
    let mut session = greeting.prove(token, None).await?;
    if !session.permissions.contains(Permission::Input) {
        session.connection.close(Reason::Goodbye).await;
        return Err(Stop::because(
            "that host does not allow `input`; add it to its --allow list",
        ));
    }
    Ok(session)
}

async fn relay(Session { mut connection, .. }: Session, mut queue: Receiver<Input>) {
    let outlet = connection.outlet();
    loop {
        let next = async {
            std::future::poll_fn(|cx| outlet.poll_drained(cx)).await;
            queue.recv().await
        };
        let goes_on = tokio::select! {
            input = next => input.is_some_and(|input| outlet.send(&input).is_ok()),
            message = connection.recv() => message.is_ok(),
        };
        if !goes_on {
            break;
        }
    }

    drop(queue);
    connection.close(Reason::Goodbye).await;
}
