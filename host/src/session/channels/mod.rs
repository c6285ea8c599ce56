//! The host's owner of each channel. Each sees a session only through its own messages and outlet, does its blocking
//! work on a thread that starts with its first message, and lets go of everything in `stop`.

mod input;
mod pacer;
mod piped;
mod plans;
mod room;
mod screen;
mod sound;
mod usb;

use std::fmt;

use farhand_protocol::{Outlet, Reason};
pub use input::InputOwner;
pub use piped::{PipeOwner, serve_clipboard, serve_files, serve_forward};
pub use plans::PlanOwner;
pub use room::RoomOwner;
pub use screen::ScreenOwner;
pub use sound::SoundOwner;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
pub use usb::serve_usb;

use crate::audit::Witness;
use crate::roster::Pass;

/// The viewer whom an owner serves.
#[derive(Clone)]
pub struct Caller {
    /// On the roster.
    pub number: u64,
    /// For the host's own output.
    pub name: String,
    pub pass: Pass,
    pub witness: Witness,
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

/// Why an owner cannot go on.
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A thread that is fed messages. When it is behind, the session stops reading.
struct Worker<M> {
    messages: mpsc::Sender<M>,
    thread: JoinHandle<()>,
}

impl<M: Send + 'static> Worker<M> {
    /// If `work` fails or panics, the session ends with the cause.
    fn start<O: 'static>(
        outlet: Outlet<O>,
        work: impl FnOnce(mpsc::Receiver<M>) -> Result<(), Failure> + Send + 'static,
    ) -> Self {
        let (messages, inbox) = mpsc::channel(256);
        Self {
            messages,
            thread: supervise(outlet, move || work(inbox)),
        }
    }

    async fn send(&self, message: M) {
        // A worker that has gone has finished its job, or has closed the session.
        let _ = self.messages.send(message).await;
    }

    async fn finish(worker: Option<Self>) {
        if let Some(Self { messages, thread }) = worker {
            drop(messages);
            let _ = thread.await;
        }
    }
}

fn supervise<O: 'static>(
    outlet: Outlet<O>,
    work: impl FnOnce() -> Result<(), Failure> + Send + 'static,
) -> JoinHandle<()> {
    let thread = tokio::task::spawn_blocking(work);
    tokio::spawn(async move {
        if let Err(cause) = thread.await.unwrap_or_else(|panic| Err(panic.into())) {
            outlet.close(Reason::failed(cause));
        }
    })
}
