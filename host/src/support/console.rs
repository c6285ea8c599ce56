//! Output that never holds up a session: a terminal can be paused, and a pipe can be full.

use std::io::{self, Write};
use std::time::Duration;

use crate::spool::Spool;

/// Writes on a thread of its own. What does not fit in its queue is dropped.
#[derive(Clone)]
pub struct Console(Spool<Vec<u8>>);

impl Console {
    pub fn new(mut out: impl Write + Send + 'static) -> Self {
        // With nobody reading, the host goes on serving.
        Self(Spool::start(move |texts: Vec<Vec<u8>>| {
            texts.iter().for_each(|text| drop(out.write_all(text)))
        }))
    }

    pub fn print(&self, text: impl Into<Vec<u8>>) {
        self.0.push(text.into());
    }

    /// Gives what is waiting a second to be written.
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
