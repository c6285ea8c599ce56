//! Prints a plan's steps as they end. It keeps none of them, so a plan may run for ever.

use std::io::{self, BufWriter, Stdout, Write};

use farhand_cli::{Exit, Failure};
use farhand_protocol::printable;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use crate::error::hints::with_var_flag;
use crate::report::{Outcome, Status, StepReport};

const QUEUE_LENGTH: usize = 64;
const JSON_OPENING: &str = "{\"steps\":[";

/// Writes to standard output on a thread of its own. A pager that stops reading holds up the plan, but neither the
/// session's keepalive nor Ctrl-C.
pub struct Printer {
    queue: mpsc::Sender<Item>,
    done: oneshot::Receiver<io::Result<()>>,
}

enum Item {
    Step(StepReport),
    Outcome(Outcome),
}

impl Printer {
    /// Starts the thread. It prints one line for each step, or with `is_json` a single object for the whole plan.
    pub fn start(is_json: bool) -> Self {
        let (queue, mut items) = mpsc::channel(QUEUE_LENGTH);
        let (done_sender, done) = oneshot::channel();
        std::thread::spawn(move || {
            let mut writer = Writer {
                out: BufWriter::new(io::stdout()),
                is_json,
                has_written_step: false,
            };
            let _ = done_sender.send(writer.write_all(&mut items));
        });

        Self { queue, done }
    }

    /// Prints a step. Returns false if standard output has failed.
    pub async fn step(&self, mut step: StepReport) -> bool {
        step.error = step.error.as_deref().map(with_var_flag);
        if step.is_large() {
            // This waits until the queue is empty.
            let _ = self.queue.reserve_many(self.queue.max_capacity()).await;
        }
        self.queue.send(Item::Step(step)).await.is_ok()
    }

    /// Ends the output, however the plan ended, unless `give_up` completes first. Returns the subcommand's result.
    pub async fn finish(
        self,
        result: Result<Outcome, Failure>,
        give_up: impl Future<Output = ()>,
    ) -> Result<(), Failure> {
        let exit = match &result {
            Ok(_) => Exit::Failed,
            Err(failure) => failure.exit(),
        };
        let outcome = result.unwrap_or_else(Outcome::from);
        let plan_result = if outcome.ok {
            Ok(())
        } else {
            Err(exit.because(outcome.error.as_deref().unwrap_or("the plan failed")))
        };

        let printed = tokio::select! {
            printed = self.print_outcome(outcome) => printed,
            () = give_up => Ok(()),
        };
        if let Err(cause) = printed {
            return Err(Exit::Failed.because(format_args!("the plan's steps cannot be printed ({cause})")));
        }
        plan_result
    }

    /// Queues the outcome, and waits until the thread has written everything.
    async fn print_outcome(self, outcome: Outcome) -> io::Result<()> {
        let _ = self.queue.send(Item::Outcome(outcome)).await;
        drop(self.queue);
        self.done.await.unwrap_or(Ok(()))
    }
}

struct Writer {
    out: BufWriter<Stdout>,
    is_json: bool,
    has_written_step: bool,
}

impl Writer {
    fn write_all(&mut self, items: &mut mpsc::Receiver<Item>) -> io::Result<()> {
        while let Some(item) = items.blocking_recv() {
            match item {
                Item::Step(step) if self.is_json => self.write_json_step(&step)?,
                Item::Step(step) => self.write_text_step(&step)?,
                Item::Outcome(outcome) if self.is_json => self.write_json_outcome(&outcome)?,
                Item::Outcome(_) => {}
            }
            if items.is_empty() {
                self.out.flush()?;
            }
        }
        Ok(())
    }

    fn write_text_step(&mut self, step: &StepReport) -> io::Result<()> {
        let (status, detail) = match (step.status, &step.value) {
            (Status::Failed, _) => ("failed", step.error.clone().unwrap_or_default()),
            (Status::Skipped, _) => ("skipped", String::new()),
            (Status::Ok, Value::Null) => ("ok", String::new()),
            (Status::Ok, value) => ("ok", truncate(value.to_string())),
        };

        let line = format!("{status:7} {:10} {}  {detail}", step.path, step.command);
        writeln!(self.out, "{}", printable(line.trim_end()))
    }

    fn write_json_step(&mut self, step: &StepReport) -> io::Result<()> {
        let prefix = if self.has_written_step { "," } else { JSON_OPENING };
        self.has_written_step = true;
        write!(self.out, "{prefix}{}", serde_json::to_string(step)?)
    }

    /// Closes the list of steps, and adds the outcome's fields to the same object.
    fn write_json_outcome(&mut self, outcome: &Outcome) -> io::Result<()> {
        let prefix = if self.has_written_step { "" } else { JSON_OPENING };
        let object = serde_json::to_string(outcome)?;
        let without_opening_brace = &object[1..];
        writeln!(self.out, "{prefix}],{without_opening_brace}")
    }
}

fn truncate(text: String) -> String {
    const WIDTH: usize = 200;
    if text.chars().nth(WIDTH).is_some() {
        format!("{text:.WIDTH$}… (--json shows all)")
    } else {
        text
    }
}
