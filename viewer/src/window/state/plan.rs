//! The window's owner of the plans channel. A host takes one request at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use farhand_actions::{Description, Outcome, Status, StepReport};
use farhand_protocol::message::{Envelope, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Outlet, Permission, Reason, printable};
use serde_json::Value;

use super::board::Board;

/// Earlier steps of a longer plan are only in the transcript.
const MAX_STEPS: usize = 200;
/// It must fit the clipboard.
const MAX_TRANSCRIPT: usize = 32 << 20;
const MAX_COMMANDS: usize = 5000;

/// The last plan, as far as it has come.
#[derive(Default)]
pub struct Progress {
    pub steps: VecDeque<Line>,
    pub count: u64,
    /// How it has ended, with why if it failed.
    pub outcome: Option<Result<(), String>>,
    /// Every step with its whole value, one on each line, up to a limit that its last line then states.
    pub transcript: String,
    is_transcript_full: bool,
    /// Whether the transcript has more than `steps` and `outcome` show.
    pub is_abridged: bool,
}

impl Progress {
    fn add(
        &mut self,
        StepReport {
            status,
            command,
            value,
            error,
            ..
        }: StepReport,
    ) {
        let text = error.unwrap_or_else(|| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            other => other.to_string(),
        });
        self.count += 1;
        self.transcribe(&format!("{}\t{status:?}\t{command}\t{text}", self.count));
        if self.steps.len() == MAX_STEPS {
            self.steps.pop_front();
            self.is_abridged = true;
        }

        let text = self.abridge(&text);
        self.steps.push_back(Line {
            status,
            command: printable(&format!("{command:.80}")).into_owned(),
            text,
        });
    }

    /// The first outcome stands.
    fn end(&mut self, outcome: Result<(), String>) {
        if self.outcome.is_some() {
            return;
        }
        if let Err(why) = &outcome {
            self.transcribe(why);
        }
        self.outcome = Some(outcome.map_err(|why| self.abridge(&why)));
    }

    fn transcribe(&mut self, line: &str) {
        if self.is_transcript_full {
            return;
        }

        let kept = line.floor_char_boundary(MAX_TRANSCRIPT.saturating_sub(self.transcript.len()));
        self.transcript += &line[..kept];
        self.transcript += "\n";
        if kept < line.len() {
            self.is_transcript_full = true;
            self.transcript += &format!(
                "(cut at {} MiB; `farhand-viewer run --json` gives all)\n",
                MAX_TRANSCRIPT >> 20
            );
        }
    }

    /// The start of `text`, fit to be shown.
    fn abridge(&mut self, text: &str) -> String {
        let start = format!("{text:.2000}");
        let is_cut = start.len() < text.trim_end().len() || start.lines().count() > 40;
        self.is_abridged |= is_cut;
        let lines: Vec<_> = start.lines().take(40).map(printable).collect();
        lines.join("\n") + if is_cut { "…" } else { "" }
    }
}

pub struct Line {
    pub status: Status,
    pub command: String,
    /// Its value or its error.
    pub text: String,
}

pub struct Plans {
    outlet: Outlet<PlanRequest>,
    board: Board,
    is_asking: bool,
    /// A plan that waits for a listing to end.
    next: Option<PlanRun>,
}

// Whenever sending fails here, the session has ended, and the network thread is about to find out.
impl Plans {
    pub fn new(connection: &Connection, board: Board) -> Self {
        Self {
            outlet: connection.outlet(),
            board,
            is_asking: false,
            next: None,
        }
    }

    /// Asking without the permission would end the session.
    fn ask(&mut self, request: &PlanRequest) {
        if self.board.lock().allows(Permission::Plans) {
            self.is_asking = true;
            let _ = self.outlet.send(request);
        }
    }

    pub fn list(&mut self) {
        if !self.is_asking {
            self.ask(&PlanRequest::List);
        }
    }

    fn is_running(&self) -> bool {
        self.board
            .lock()
            .plan
            .as_ref()
            .is_some_and(|plan| plan.outcome.is_none())
    }

    pub fn run(&mut self, plan: PlanRun) {
        if self.is_running() || !self.board.lock().allows(Permission::Plans) {
            return;
        }

        self.board.change(|state| state.plan = Some(Progress::default()));
        if self.is_asking {
            self.next = Some(plan)
        } else {
            self.ask(&PlanRequest::Run(plan))
        }
    }

    pub fn cancel(&mut self) {
        if self.next.is_some() {
            self.cut();
        } else if self.is_running() {
            self.ask(&PlanRequest::Cancel);
        }
    }

    /// The plan will tell no more: the permission or the session has gone.
    pub fn cut(&mut self) {
        self.next = None;
        self.end(Err(self.board.tr.say("The plan was cut short.").to_owned()));
    }

    fn end(&self, outcome: Result<(), String>) {
        self.board
            .change(|state| state.plan.as_mut().map(|plan| plan.end(outcome)));
    }

    pub fn handle(&mut self, message: Envelope) -> Result<(), Reason> {
        match message.decode()? {
            _ if !self.is_asking => return Err(Reason::out_of_order("a plan event that was not asked for")),
            PlanEvent::Step(step) => {
                let step = serde_json::from_str(&step).map_err(Reason::malformed)?;
                self.board
                    .change(|state| state.plan.as_mut().map(|plan| plan.add(step)));
                return Ok(());
            }
            PlanEvent::Commands(list) => {
                let mut commands: Vec<Description> = serde_json::from_str(&list).map_err(Reason::malformed)?;
                commands.truncate(MAX_COMMANDS);
                self.board.change(|state| state.commands = Some(Arc::from(commands)));
            }
            PlanEvent::Done(outcome) => {
                let Outcome { ok, error, .. } = serde_json::from_str(&outcome).map_err(Reason::malformed)?;
                self.end(if ok { Ok(()) } else { Err(error.unwrap_or_default()) });
            }
            PlanEvent::Invalid(why) | PlanEvent::Forbidden(why) => self.end(Err(why)),
            _ => return Err(Reason::out_of_order("a plan event that was not asked for")),
        }

        self.is_asking = false;
        self.next
            .take()
            .into_iter()
            .for_each(|plan| self.ask(&PlanRequest::Run(plan)));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn after(values: impl IntoIterator<Item = Value>) -> Progress {
        let mut progress = Progress::default();
        for value in values {
            let step = json!({"path": "1", "command": "AC_it", "status": "ok", "value": value, "ms": 0});
            progress.add(serde_json::from_value(step).unwrap());
        }
        progress
    }

    #[test]
    fn what_the_panel_cuts_is_marked_and_is_whole_in_the_transcript() {
        let short = after([json!(1_234_567_890_123_456_789_u64)]);
        assert_eq!(short.steps[0].text, "1234567890123456789");
        assert!(!short.is_abridged);

        let long = after([json!("語".repeat(3000) + "end")]);
        assert!(long.is_abridged && long.steps[0].text.ends_with('…'));
        assert!(long.transcript.ends_with("語end\n"));

        let many = after((0..300).map(Value::from));
        assert!(many.is_abridged && many.transcript.starts_with("1\tOk\tAC_it\t0\n"));
        assert_eq!(many.transcript.lines().count(), 300);
    }
}
