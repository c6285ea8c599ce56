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
        let hangup = Some(SignalKind::hangup()).filter(|&kind| !is_ignored(kind));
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

/// As a hang-up is under `nohup`, whose user means the program to go on.
fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (kind.as_raw_value() - 1)) != 0)
}
