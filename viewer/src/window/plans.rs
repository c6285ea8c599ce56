//! The window's owner of the plans channel. A host takes one request at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use farhand_actions::{Description, Outcome, Status, StepReport};
use farhand_protocol::message::{Envelope, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Outlet, Permission, Reason, printable};
use serde_json::Value;

use super::board::Board;

/// Earlier steps of a longer plan are only counted.
const MAX_STEPS: usize = 200;
const MAX_COMMANDS: usize = 5000;

/// The last plan, as far as it has come.
#[derive(Default)]
pub struct Progress {
    pub steps: VecDeque<Line>,
    pub count: u64,
    /// How it has ended, with why if it failed.
    pub outcome: Option<Result<(), String>>,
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

fn brief(text: &str) -> String {
    let lines: Vec<_> = text.lines().take(40).map(|line| printable(&format!("{line:.2000}")).into_owned()).collect();
    let mut brief = format!("{:.2000}", lines.join("\n"));
    brief.extend((brief.len() < text.trim_end().len()).then_some('…'));
    brief
}

// Whenever sending fails here, the session has ended, and the network thread is about to find out.
impl Plans {
    pub fn new(connection: &Connection, board: Board) -> Self {
        Self { outlet: connection.outlet(), board, is_asking: false, next: None }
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
        self.board.lock().plan.as_ref().is_some_and(|plan| plan.outcome.is_none())
    }

    pub fn run(&mut self, plan: PlanRun) {
        if self.is_running() || !self.board.lock().allows(Permission::Plans) {
            return;
        }
        self.board.change(|state| state.plan = Some(Progress::default()));
        if self.is_asking { self.next = Some(plan) } else { self.ask(&PlanRequest::Run(plan)) }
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
        self.board.change(|state| state.plan.as_mut().map(|plan| _ = plan.outcome.get_or_insert(outcome)));
    }

    pub fn handle(&mut self, message: Envelope) -> Result<(), Reason> {
        match message.decode()? {
            _ if !self.is_asking => return Err(Reason::out_of_order("a plan event that was not asked for")),
            PlanEvent::Step(step) => {
                return serde_json::from_str(&step).map(|it| self.add(it)).map_err(Reason::malformed);
            }
            PlanEvent::Commands(list) => {
                let mut commands: Vec<Description> = serde_json::from_str(&list).map_err(Reason::malformed)?;
                commands.truncate(MAX_COMMANDS);
                self.board.change(|state| state.commands = Some(Arc::from(commands)));
            }
            PlanEvent::Done(outcome) => {
                let Outcome { ok, error, .. } = serde_json::from_str(&outcome).map_err(Reason::malformed)?;
                self.end(if ok { Ok(()) } else { Err(brief(&error.unwrap_or_default())) });
            }
            PlanEvent::Invalid(why) | PlanEvent::Forbidden(why) => self.end(Err(brief(&why))),
            _ => return Err(Reason::out_of_order("a plan event that was not asked for")),
        }
        self.is_asking = false;
        self.next.take().into_iter().for_each(|plan| self.ask(&PlanRequest::Run(plan)));
        Ok(())
    }

    fn add(&self, StepReport { status, command, value, error, .. }: StepReport) {
        let text = error.unwrap_or_else(|| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            other => other.to_string(),
        });
        let line = Line { status, command: printable(&format!("{command:.80}")).into_owned(), text: brief(&text) };
        self.board.change(|state| {
            let Some(plan) = &mut state.plan else { return };
            plan.steps.drain(..(plan.steps.len() + 1).saturating_sub(MAX_STEPS));
            plan.steps.push_back(line);
            plan.count += 1;
        });
    }
}
