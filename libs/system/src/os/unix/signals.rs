//! Requests to stop: Ctrl-C, a service manager's signal, a closed terminal.

use std::future::poll_fn;
use std::io;
use std::task::Poll;

use tokio::signal::unix::{Signal, SignalKind, signal};

/// Once this has been made, such requests no longer kill the process, which is to stop in good order by itself.
pub struct Interruptions(Vec<Signal>);

impl Interruptions {
    /// Starts listening. Call it within a Tokio runtime.
    pub fn catch() -> io::Result<Self> {
        // A file that outgrows its limit is an error to report, and no reason to die.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);

        // Under `nohup` a hang-up is ignored, as its user means the program to go on.
        let hangup = Some(SignalKind::hangup()).filter(|kind| !crate::system::is_ignored(kind.as_raw_value()));
        [SignalKind::interrupt(), SignalKind::terminate()]
            .into_iter()
            .chain(hangup)
            .map(signal)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// Waits for the next request. Safe to cancel.
    pub async fn next(&mut self) {
        poll_fn(|cx| {
            if self.0.iter_mut().any(|signal| signal.poll_recv(cx).is_ready()) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }
}
