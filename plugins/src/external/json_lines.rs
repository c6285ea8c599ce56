//! A plugin's process, which exchanges messages as lines of JSON on its standard input and output.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{ChildStdin, ChildStdout, Command};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use farhand_system::Program;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::programs::{PipeReader, last_error_line};

pub const MAX_LINE: usize = 16 << 20;
/// How much of the process's standard error is kept. None of it is logged, as it may hold a plan's secrets.
const MAX_STDERR: usize = 64 << 10;
const QUEUE_LENGTH: usize = 128;
/// How long a process may take to end after its input has closed.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);
/// A process's pipes close a moment before it has an exit status. This is how long that is waited for.
const STATUS_TIMEOUT: Duration = Duration::from_secs(2);

/// A running process. Dropping this kills it.
pub struct JsonProcess {
    program: Program,
    stderr: PipeReader,
    pub input: MessageSender,
}

/// Queues messages for the process's standard input.
#[derive(Clone)]
pub struct MessageSender(SyncSender<InputItem>);

enum InputItem {
    Line(String),
    Close,
}

/// Why there are no more messages.
#[derive(Clone, Debug)]
pub enum ReadError {
    Closed,
    /// This line is no message.
    Malformed(String),
    TooLong,
}

impl MessageSender {
    /// This never blocks. It returns false if the process has stopped reading.
    pub fn send(&self, message: &impl Serialize) -> bool {
        let Ok(line) = serde_json::to_string(message) else {
            return false;
        };
        self.0.try_send(InputItem::Line(line + "\n")).is_ok()
    }
}

impl JsonProcess {
    /// Starts the process. Another thread passes `deliver` each message, and at last the reason why there are no
    /// more. It stops early if `deliver` returns false.
    pub fn start<T: DeserializeOwned>(
        command: Command,
        deliver: impl FnMut(Result<T, ReadError>) -> bool + Send + 'static,
    ) -> Result<Self, String> {
        let name = command.get_program().display().to_string();
        Self::spawn(command, deliver)
            .map_err(|cause| format!("{name} cannot be started ({cause}); check that it is installed"))
    }

    fn spawn<T: DeserializeOwned>(
        command: Command,
        deliver: impl FnMut(Result<T, ReadError>) -> bool + Send + 'static,
    ) -> io::Result<Self> {
        let (program, stdin, stdout, stderr) = Program::start(command)?;
        let (sender, queue) = mpsc::sync_channel(QUEUE_LENGTH);
        thread::Builder::new().spawn(move || write_messages(&queue, stdin))?;
        thread::Builder::new().spawn(move || read_messages(stdout, deliver))?;

        Ok(Self {
            program,
            stderr: PipeReader::start(stderr, MAX_STDERR)?,
            input: MessageSender(sender),
        })
    }

    pub fn is_running(&self) -> bool {
        self.program.status().is_none()
    }

    /// Closes the process's input, and gives it some time to end by itself.
    pub fn shut_down(&self) {
        let _ = self.input.0.try_send(InputItem::Close);
        self.wait_for_exit(SHUTDOWN_TIMEOUT);
    }

    fn wait_for_exit(&self, timeout: Duration) -> Option<i32> {
        let deadline = Instant::now() + timeout;
        while self.is_running() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(2));
        }
        self.program.status()
    }

    /// The message that tells the user why the process has stopped answering.
    pub fn explain(&self, error: &ReadError) -> String {
        match error {
            ReadError::TooLong => {
                let limit = MAX_LINE >> 20;
                format!("it sent more than the limit of {limit} MiB at once; make it return less")
            }
            ReadError::Malformed(line) => {
                format!("it must print only messages, and the rest on standard error; it printed: {line}")
            }
            ReadError::Closed => {
                let stderr = self.stderr.finish();
                let cause = last_error_line(&stderr);
                let status = match self.wait_for_exit(STATUS_TIMEOUT) {
                    Some(status) => format!(" with status {status}"),
                    None => String::new(),
                };
                format!("it ended{status} ({cause}); run it by hand to see why")
            }
        }
    }
}

fn write_messages(queue: &Receiver<InputItem>, mut stdin: ChildStdin) -> io::Result<()> {
    while let Ok(InputItem::Line(line)) = queue.recv() {
        stdin.write_all(line.as_bytes())?;
    }
    Ok(())
}

fn read_messages<T: DeserializeOwned>(stdout: ChildStdout, mut deliver: impl FnMut(Result<T, ReadError>) -> bool) {
    let mut reader = BufReader::new(stdout);
    loop {
        let message = read_message(&mut reader);
        let is_last = message.is_err();
        let wants_more = deliver(message);
        if is_last || !wants_more {
            return;
        }
    }
}

/// Reads the next line that is not blank, as a message.
pub fn read_message<T: DeserializeOwned>(reader: &mut impl BufRead) -> Result<T, ReadError> {
    let mut line = Vec::new();
    while line.trim_ascii().is_empty() {
        line.clear();
        match reader.take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line) {
            Ok(0) | Err(_) => return Err(ReadError::Closed),
            Ok(length) if length > MAX_LINE => return Err(ReadError::TooLong),
            Ok(_) => {}
        }
    }

    serde_json::from_slice(&line).map_err(|_| {
        let text = String::from_utf8_lossy(line.trim_ascii());
        ReadError::Malformed(text.into_owned())
    })
}
