//! Asks at the terminal before each step, for `--step`.

use std::io::{self, BufRead, Read, Write};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use farhand_protocol::printable;

use crate::cancel::Cancel;
use crate::lock;
use crate::report::NextStep;

const MAX_ANSWER: u64 = 1024;
/// How long the previous step's report is given to reach the same terminal.
const REPORT_DELAY: Duration = Duration::from_millis(20);
const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Reads the answers of `--step` from standard input.
pub struct Prompter {
    answers: Mutex<Receiver<String>>,
}

impl Prompter {
    /// Starts to read standard input. Nothing else may read it afterwards.
    pub fn start() -> Self {
        let (sender, answers) = mpsc::sync_channel(0);
        std::thread::spawn(move || read_answers(&sender));
        Self {
            answers: Mutex::new(answers),
        }
    }

    /// Shows `step`, waits for an answer, and returns whether to ask before the next step too. If the user quits or
    /// the input ends, it cancels the plan.
    pub fn ask(&self, step: &NextStep, cancel: &Cancel) -> bool {
        std::thread::sleep(REPORT_DELAY);
        print_prompt(step);

        while !cancel.is_cancelled() {
            let answer = lock(&self.answers).recv_timeout(CANCEL_POLL_INTERVAL);
            match answer.as_deref().map(str::trim) {
                Ok("" | "s" | "n") => return true,
                Ok("c") => return false,
                Ok("q") | Err(RecvTimeoutError::Disconnected) => cancel.cancel(),
                Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            }
        }
        false
    }
}

fn read_answers(sender: &SyncSender<String>) {
    loop {
        let mut line = String::new();
        let read = io::stdin().lock().take(MAX_ANSWER).read_line(&mut line);
        if matches!(read, Ok(0) | Err(_)) || sender.send(line).is_err() {
            return;
        }
    }
}

fn print_prompt(step: &NextStep) {
    let arguments = step.arguments.to_string();
    let summary = format!(
        "next    {:10} {}  {arguments:.200}  (line {})",
        step.path, step.command, step.line
    );

    let summary = printable(&summary).to_string();
    let _ = writeln!(
        io::stderr(),
        "{summary}\n        Enter runs it, c runs the rest, q quits"
    );
}
