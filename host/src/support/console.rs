//! Output that never blocks a session, even if the terminal is paused or the pipe is full.

use std::io::{self, Write};
use std::time::Duration;

use super::background_queue::BackgroundQueue;

/// Writes on a thread of its own. Text that does not fit in the queue is dropped.
#[derive(Clone)]
pub struct Console(BackgroundQueue<Vec<u8>>);

impl Console {
    pub fn new(mut out: impl Write + Send + 'static) -> Self {
        Self(BackgroundQueue::start(move |texts: Vec<Vec<u8>>| {
            for text in texts {
                // The host keeps serving even if nobody reads its output.
                let _ = out.write_all(&text);
            }
        }))
    }

    pub fn print(&self, text: impl Into<Vec<u8>>) {
        self.0.push(text.into());
    }

    /// Waits up to a second for the queued text to be written.
    pub fn drain(&self) {
        self.0.drain(Duration::from_secs(1));
    }
}

impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.print(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
