//! Prints a plan's steps as they end, and keeps none of them, so a plan may run for ever.

use std::io::{self, BufWriter, Stdout, Write};

use farhand_cli::{Exit, Failure};
use farhand_protocol::printable;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use super::with_var_flag;
use crate::{Outcome, Status, StepReport};

/// Writes to standard output on a thread of its own. A pager that stops reading holds up the plan, but neither the
/// session's keepalive nor Ctrl-C.
pub struct Printer {
    lines: mpsc::Sender<Line>,
    done: oneshot::Receiver<io::Result<()>>,
}

enum Line {
    Step(StepReport),
    Outcome(Outcome),
}

impl Printer {
    /// It prints a line a step, or with `is_json` one object in all.
    pub fn start(is_json: bool) -> Self {
        let (lines, mut queue) = mpsc::channel(64);
        let (finished, done) = oneshot::channel();
        std::thread::spawn(move || {
            let mut writer = Writer {
                out: BufWriter::new(io::stdout()),
                is_json,
                has_started: false,
            };
            let mut print_all = || {
                while let Some(line) = queue.blocking_recv() {
                    match line {
                        Line::Step(step) => writer.step(&step),
                        Line::Outcome(outcome) => writer.outcome(&outcome),
                    }?;
                    if queue.is_empty() {
                        writer.out.flush()?;
                    }
                }
                Ok(())
            };

            let _ = finished.send(print_all());
        });

        Self { lines, done }
    }

    /// Prints a step. Returns false if standard output has failed.
    pub async fn step(&self, mut step: StepReport) -> bool {
        step.error = step.error.as_deref().map(with_var_flag);
        if step.is_large() {
            // This waits until the queue is empty.
            let _ = self.lines.reserve_many(self.lines.max_capacity()).await;
        }
        self.lines.send(Line::Step(step)).await.is_ok()
    }

    /// Ends the output, whatever became of the plan, unless `give_up` comes first. Returns what the command should.
    pub async fn finish(
        self,
        result: Result<Outcome, Failure>,
        give_up: impl Future<Output = ()>,
    ) -> Result<(), Failure> {
        let (outcome, exit) = match result {
            Ok(outcome) => (outcome, Exit::Failed),
            Err(failure) => {
                let exit = failure.exit();
                (Outcome::from(failure), exit)
            }
        };
        let failure = (!outcome.ok).then(|| exit.because(outcome.error.as_deref().unwrap_or("the plan failed")));
        let Self { lines, done } = self;
        let written = async move {
            let _ = lines.send(Line::Outcome(outcome)).await;
            drop(lines);
            done.await.unwrap_or(Ok(()))
        };
        tokio::select! {
            written = written => written.map_err(|cause| Exit::Failed.because(format_args!("the plan's steps cannot be printed ({cause})")))?,
            () = give_up => {}
        }

        failure.map_or(Ok(()), Err)
    }
}

struct Writer {
    out: BufWriter<Stdout>,
    is_json: bool,
    has_started: bool,
}

impl Writer {
    fn step(&mut self, step: &StepReport) -> io::Result<()> {
        let opening = if std::mem::replace(&mut self.has_started, true) {
            ","
        } else {
            "{\"steps\":["
        };
        if self.is_json {
            return write!(self.out, "{opening}{}", serde_json::to_string(step)?);
        }

        let (status, detail) = match (step.status, &step.value) {
            (Status::Failed, _) => ("failed", step.error.clone().unwrap_or_default()),
            (Status::Skipped, _) => ("skipped", String::new()),
            (Status::Ok, Value::Null) => ("ok", String::new()),
            (Status::Ok, value) => ("ok", abridged(value.to_string())),
        };

        writeln!(
            self.out,
            "{}",
            printable(format!("{status:7} {:10} {}  {detail}", step.path, step.command).trim_end())
        )
    }

    fn outcome(&mut self, outcome: &Outcome) -> io::Result<()> {
        if !self.is_json {
            return Ok(());
        }
        let opening = if self.has_started { "" } else { "{\"steps\":[" };
        writeln!(self.out, "{opening}],{}", &serde_json::to_string(outcome)?[1..])
    }
}

fn abridged(text: String) -> String {
    const WIDTH: usize = 200;
    if text.chars().nth(WIDTH).is_some() {
        format!("{text:.WIDTH$}… (--json shows all)")
    } else {
        text
    }
}
