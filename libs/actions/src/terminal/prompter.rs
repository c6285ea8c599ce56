//! Asks at the terminal before each step.

use std::io::{self, BufRead, Read, Write};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use farhand_protocol::printable;

use crate::{Cancel, NextStep, lock};

/// Reads the answers of `--step` from standard input.
pub struct Prompter(Mutex<Receiver<String>>);

impl Prompter {
    /// From now on standard input is its own.
    pub fn start() -> Self {
        let (answer, answers) = mpsc::sync_channel(0);
        std::thread::spawn(move || {
            let mut line = String::new();
            while io::stdin()
                .lock()
                .take(1024)
                .read_line(&mut line)
                .is_ok_and(|length| length > 0)
                && answer.send(std::mem::take(&mut line)).is_ok()
            {}
        });

        Self(answers.into())
    }

    /// Shows `step` and waits. Returns whether to ask again; to quit, or at the end of the input, it uses `cancel`.
    pub fn ask(&self, step: &NextStep, cancel: &Cancel) -> bool {
        let NextStep {
            path,
            line,
            command,
            arguments,
        } = step;

        // The last step's line is on its way to the same terminal.
        std::thread::sleep(Duration::from_millis(20));

        let next = printable(&format!(
            "next    {path:10} {command}  {:.200}  (line {line})",
            arguments.to_string()
        ))
        .to_string();
        let _ = writeln!(io::stderr(), "{next}\n        Enter runs it, c runs the rest, q quits");
        while !cancel.is_cancelled() {
            match lock(&self.0)
                .recv_timeout(Duration::from_millis(50))
                .as_deref()
                .map(str::trim)
            {
                Ok("" | "s" | "n") => return true,
                Ok("c") => return false,
                Ok("q") | Err(RecvTimeoutError::Disconnected) => cancel.cancel(),
                Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            }
        }
        false
    }
}
