//! Requests to stop: Ctrl-C, or a service manager's signal.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

/// Once this has been made, such requests no longer kill the process, which is to stop in good order by itself.
pub struct Interruptions([Signal; 2]);

impl Interruptions {
    /// Starts listening. Call it within a Tokio runtime.
    pub fn catch() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    /// Waits for the next request. Safe to cancel.
    pub async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
