//! A plugin's process, which speaks in lines of JSON.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Command;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{Builder, sleep};
use std::time::Duration;

use farhand_desktop::Program;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::programs::Collector;

pub const MAX_LINE: usize = 16 << 20;
/// How much of its error output is kept. None of it is logged, as it may hold a plan's secrets.
const MAX_ERRORS: usize = 64 << 10;

/// Dropping it kills the process.
pub struct Lines {
    program: Program,
    errors: Collector,
    pub input: Input,
}

#[derive(Clone)]
pub struct Input(SyncSender<String>);

/// Why there are no more messages.
#[derive(Clone, Debug)]
pub enum Break {
    Closed,
    Rubbish(String),
    TooLong,
}

impl Input {
    /// This never waits. It is false if the process has stopped reading.
    pub fn send(&self, message: &impl Serialize) -> bool {
        serde_json::to_string(message).is_ok_and(|line| self.0.try_send(line + "\n").is_ok())
    }
}

impl Lines {
    /// `deliver` gets each message and at last why there are no more, on another thread, until it returns false.
    pub fn start<T: DeserializeOwned>(
        command: Command,
        mut deliver: impl FnMut(Result<T, Break>) -> bool + Send + 'static,
    ) -> Result<Self, String> {
        let name = command.get_program().display().to_string();
        let start = || {
            let (program, mut to, from, errors) = Program::start(command)?;
            let (input, queue) = mpsc::sync_channel::<String>(128);
            let mut from = BufReader::new(from);
            let until_the_end = queue.into_iter().take_while(|line| !line.is_empty());
            Builder::new().spawn(move || {
                until_the_end
                    .into_iter()
                    .try_for_each(|line| to.write_all(line.as_bytes()))
            })?;

            Builder::new().spawn(move || {
                let mut is_open = true;
                while is_open {
                    let message = read(&mut from);
                    is_open = message.is_ok() & deliver(message);
                }
            })?;

            Ok(Self {
                program,
                errors: Collector::start(errors, MAX_ERRORS)?,
                input: Input(input),
            })
        };

        start()
            .map_err(|cause: std::io::Error| format!("{name} cannot be started ({cause}); check that it is installed"))
    }

    pub fn is_running(&self) -> bool {
        self.program.status().is_none()
    }

    /// Closes its input, and waits a little for it to end by itself.
    pub fn dismiss(&self) {
        let _ = self.input.0.try_send(String::new());
        (0..5000)
            .take_while(|_| self.is_running())
            .for_each(|_| sleep(Duration::from_millis(2)));
    }

    /// What to tell the user of `end`.
    pub fn explain(&self, end: &Break) -> String {
        match end {
            Break::TooLong => {
                format!(
                    "it sent more than the limit of {} MiB at once; make it return less",
                    MAX_LINE >> 20
                )
            }
            Break::Rubbish(line) => {
                format!("it must print only messages, and the rest on standard error; it printed: {line}")
            }
            Break::Closed => {
                let errors = self.errors.finish();
                let words = errors
                    .lines()
                    .rfind(|line| !line.trim().is_empty())
                    .unwrap_or("it gave no cause")
                    .trim();

                // Its pipes close a moment before it has a status.
                let await_status = |_| {
                    sleep(Duration::from_millis(10));
                    self.program.status()
                };
                let status = (0..200)
                    .find_map(await_status)
                    .map_or(String::new(), |status| format!(" with status {status}"));
                format!("it ended{status} ({words}); run it by hand to see why")
            }
        }
    }
}

pub fn read<T: DeserializeOwned>(from: &mut impl BufRead) -> Result<T, Break> {
    let mut line = Vec::new();
    while line.trim_ascii().is_empty() {
        line.clear();
        match from.take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line) {
            Ok(0) | Err(_) => return Err(Break::Closed),
            Ok(length) if length > MAX_LINE => return Err(Break::TooLong),
            Ok(_) => {}
        }
    }

    serde_json::from_slice(&line).map_err(|_| Break::Rubbish(String::from_utf8_lossy(line.trim_ascii()).into_owned()))
}
