//! Runs another version of this program, with this process's arguments.

use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use crate::os::program as os;

/// How long a successor has to stop before it is killed.
const STOP_TIMEOUT: Duration = Duration::from_secs(15);

/// Another version of this program, as a child that shares this process's input and output. Dropping this stops it.
#[doc(hidden)]
pub struct Successor(Child);

impl Successor {
    /// Starts the program at `path`. On Linux it is told to stop if the calling thread ends.
    pub fn start(path: &Path) -> io::Result<Self> {
        let mut command = command(path);
        #[cfg(target_os = "linux")]
        os::terminate_with_thread(&mut command);
        command.spawn().map(Self)
    }

    /// Turns this process into the program at `path`. It returns only if that fails.
    pub fn replace_process(path: &Path) -> io::Error {
        os::replace_process(command(path))
    }

    /// Whether a file or a folder belongs to the user whom this process runs as.
    pub fn is_own(path: &Path) -> bool {
        os::is_own(path)
    }

    /// The exit status, once it has ended.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }
}

impl Drop for Successor {
    fn drop(&mut self) {
        if self.status().is_none() {
            os::ask_to_stop(&self.0);
        }

        let deadline = Instant::now() + STOP_TIMEOUT;
        while self.status().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn command(path: &Path) -> Command {
    let mut command = Command::new(path);
    command.args(std::env::args_os().skip(1));
    command
}
