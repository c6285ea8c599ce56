//! Catches the signals that ask this process to stop.

use std::future::poll_fn;
use std::io;
use std::task::Poll;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::variant::is_signal_ignored;

/// Catches Ctrl-C, a service manager's `SIGTERM` and a closed terminal. Once this has been created, they no longer kill
/// the process, which must then shut down by itself.
pub struct ShutdownSignals(Vec<Signal>);

impl ShutdownSignals {
    /// Starts to listen. Call it within a Tokio runtime.
    pub fn catch() -> io::Result<Self> {
        // Exceeding the limit on a file's size should give an error, and not kill the process.
        let file_too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        drop(signal(file_too_large)?);

        let mut signals = vec![signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];

        // Under `nohup`, a hang-up stays ignored, because the user wants the program to go on.
        if !is_signal_ignored(SignalKind::hangup().as_raw_value()) {
            signals.push(signal(SignalKind::hangup())?);
        }
        Ok(Self(signals))
    }

    /// Waits for the next signal. Safe to cancel.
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
