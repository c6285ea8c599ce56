//! Catches the console events that ask this process to stop.

use std::io;
use std::task::Poll;

use tokio::signal::windows as signal;

/// Catches Ctrl-C, Ctrl-Break, a closed console and a shutdown. Once this has been created, they no longer kill the
/// process, which must then shut down by itself.
pub struct ShutdownSignals {
    ctrl_c: signal::CtrlC,
    ctrl_break: signal::CtrlBreak,
    close: signal::CtrlClose,
    shutdown: signal::CtrlShutdown,
}

impl ShutdownSignals {
    /// Starts to listen. Call it within a Tokio runtime.
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            ctrl_c: signal::ctrl_c()?,
            ctrl_break: signal::ctrl_break()?,
            close: signal::ctrl_close()?,
            shutdown: signal::ctrl_shutdown()?,
        })
    }

    /// Waits for the next signal. Safe to cancel.
    pub async fn next(&mut self) {
        std::future::poll_fn(|cx| {
            let polls = [
                self.ctrl_c.poll_recv(cx),
                self.ctrl_break.poll_recv(cx),
                self.close.poll_recv(cx),
                self.shutdown.poll_recv(cx),
            ];

            if polls.iter().any(Poll::is_ready) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }
}
