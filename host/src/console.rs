//! Output that never holds up a session: a terminal can be paused, and a pipe can be full.

use std::io::{self, Write};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

/// Beyond this many waiting writes, further ones are dropped.
const BACKLOG: usize = 4096;

enum Job {
    Write(Vec<u8>),
    Confirm(SyncSender<()>),
}

/// Writes on a thread of its own.
#[derive(Clone)]
pub struct Console(SyncSender<Job>);

impl Console {
    pub fn new(mut out: impl Write + Send + 'static) -> Self {
        let (jobs, queue) = sync_channel(BACKLOG);
        std::thread::spawn(move || {
            for job in queue {
                // With nobody reading, the host goes on serving.
                match job {
                    Job::Write(bytes) => drop(out.write_all(&bytes)),
                    Job::Confirm(done) => drop(done.send(())),
                }
            }
        });
        Self(jobs)
    }

    pub fn print(&self, text: impl Into<Vec<u8>>) {
        let _ = self.0.try_send(Job::Write(text.into()));
    }

    /// Gives what is waiting a second to be written.
    pub fn drain(&self) {
        let (done, confirmed) = sync_channel(1);
        if self.0.try_send(Job::Confirm(done)).is_ok() {
            let _ = confirmed.recv_timeout(Duration::from_secs(1));
        }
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
