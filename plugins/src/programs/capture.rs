//! Runs a program to its end, and keeps what it prints.

use std::io::{Read, Write};
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_system::Program;

use crate::lock;

/// The limit for each of standard output and standard error.
const MAX_OUTPUT: usize = 4 << 20;
const POLL_INTERVAL: Duration = Duration::from_millis(4);

/// The exit status and the output of a program that has ended.
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Runs `command` with `input` on its standard input, and waits until it ends.
///
/// It calls `sleep` while it waits, and kills the program if that fails. `remedy` goes into the error for a program
/// that cannot be started.
pub fn capture(
    command: Command,
    input: Vec<u8>,
    remedy: &str,
    sleep: impl Fn(Duration) -> Result<(), Stop>,
) -> Result<Output, Stop> {
    let name = command.get_program().display().to_string();
    let (program, mut stdin, stdout, stderr) =
        Program::start(command).map_err(|cause| Stop::Failed(format!("cannot start {name} ({cause}); {remedy}")))?;
    std::thread::Builder::new().spawn(move || stdin.write_all(&input))?;

    let stdout = PipeReader::start(stdout, MAX_OUTPUT)?;
    let stderr = PipeReader::start(stderr, MAX_OUTPUT)?;
    let check_size = || {
        if stdout.has_overflowed() || stderr.has_overflowed() {
            return Err(Stop::Failed(format!(
                "{name} printed more than the limit of 4 MiB; send its output to a file"
            )));
        }
        Ok(())
    };

    let status = loop {
        if let Some(status) = program.status() {
            break status;
        }
        check_size()?;
        sleep(POLL_INTERVAL)?;
    };
    // This ends the processes that the program has started, which may hold its pipes open.
    drop(program);

    let output = Output {
        status,
        stdout: stdout.finish(),
        stderr: stderr.finish(),
    };
    check_size()?;
    Ok(output)
}

/// The last line that a program has printed to standard error, which usually says why it failed.
pub fn last_error_line(stderr: &str) -> &str {
    let mut lines = stderr.lines().map(str::trim);
    lines.rfind(|line| !line.is_empty()).unwrap_or("it gave no cause")
}

/// Reads a pipe on a thread of its own, and keeps the last bytes that came.
pub struct PipeReader {
    tail: Arc<Mutex<Tail>>,
    /// This disconnects when the pipe has closed.
    closed: Mutex<Receiver<()>>,
}

#[derive(Default)]
struct Tail {
    bytes: Vec<u8>,
    has_overflowed: bool,
}

impl PipeReader {
    pub fn start(mut pipe: impl Read + Send + 'static, limit: usize) -> std::io::Result<Self> {
        let tail = Arc::new(Mutex::new(Tail::default()));
        let (open, closed) = mpsc::channel();

        let shared_tail = tail.clone();
        std::thread::Builder::new().spawn(move || {
            let _open = open;
            let mut chunk = [0; 16 << 10];
            while let Ok(length @ 1..) = pipe.read(&mut chunk) {
                lock(&shared_tail).append(&chunk[..length], limit);
            }
        })?;

        Ok(Self {
            tail,
            closed: Mutex::new(closed),
        })
    }

    fn has_overflowed(&self) -> bool {
        lock(&self.tail).has_overflowed
    }

    /// Returns the text of a program that has ended. It waits only briefly for the pipe to close, because a daemon
    /// that the program has left behind may hold it for ever.
    pub fn finish(&self) -> String {
        let _ = lock(&self.closed).recv_timeout(Duration::from_secs(1));
        String::from_utf8_lossy(&lock(&self.tail).bytes).into_owned()
    }
}

impl Tail {
    fn append(&mut self, bytes: &[u8], limit: usize) {
        self.bytes.extend_from_slice(bytes);
        if self.bytes.len() > limit {
            self.bytes.drain(..self.bytes.len() - limit);
            self.has_overflowed = true;
        }
    }
}
