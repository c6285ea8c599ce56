//! The window's owner of the plans channel. A host takes one request at a time.

use std::sync::Arc;

use farhand_actions::{Description, Outcome};
use farhand_protocol::message::{Envelope, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{ChannelSender, Connection, Permission, Reason};

use crate::window::state::{PlanProgress, SharedState};

const MAX_COMMANDS: usize = 5000;

pub struct PlanChannel {
    sender: ChannelSender<PlanRequest>,
    state: SharedState,
    /// Whether the host has yet to finish answering a request.
    is_busy: bool,
    /// A plan that waits for the list of commands to arrive.
    queued: Option<PlanRun>,
}

impl PlanChannel {
    pub fn new(connection: &Connection, state: SharedState) -> Self {
        Self {
            sender: connection.sender(),
            state,
            is_busy: false,
            queued: None,
        }
    }

    pub fn list_commands(&mut self) {
        if !self.is_busy {
            self.send(&PlanRequest::List);
        }
    }

    pub fn run(&mut self, plan: PlanRun) {
        if self.is_plan_running() || !self.state.allows(Permission::Plans) {
            return;
        }

        self.state.update(|state| state.plan = Some(PlanProgress::default()));
        if self.is_busy {
            self.queued = Some(plan);
        } else {
            self.send(&PlanRequest::Run(plan));
        }
    }

    pub fn cancel(&mut self) {
        if self.queued.is_some() {
            self.abort();
        } else if self.is_plan_running() {
            self.send(&PlanRequest::Cancel);
        }
    }

    /// Gives up on the plan, when the host will report no more of it: the permission or the session has gone.
    pub fn abort(&mut self) {
        self.queued = None;
        self.finish(Err(self.state.tr.say("The plan was cut short.").to_owned()));
    }

    pub fn handle(&mut self, message: Envelope) -> Result<(), Reason> {
        let unexpected = || Reason::out_of_order("a plan event that was not asked for");
        let event = message.decode()?;
        if !self.is_busy {
            return Err(unexpected());
        }

        match event {
            PlanEvent::Step(json) => {
                let step = serde_json::from_str(&json).map_err(Reason::malformed)?;
                self.update_progress(|progress| progress.add_step(step));
                return Ok(());
            }
            PlanEvent::Commands(json) => {
                let mut commands: Vec<Description> = serde_json::from_str(&json).map_err(Reason::malformed)?;
                commands.truncate(MAX_COMMANDS);
                self.state.update(|state| state.commands = Some(Arc::from(commands)));
            }
            PlanEvent::Done(json) => {
                let outcome: Outcome = serde_json::from_str(&json).map_err(Reason::malformed)?;
                if outcome.ok {
                    self.finish(Ok(()));
                } else {
                    self.finish(Err(outcome.error.unwrap_or_default()));
                }
            }
            PlanEvent::Invalid(reason) | PlanEvent::Forbidden(reason) => self.finish(Err(reason)),
            _ => return Err(unexpected()),
        }

        self.is_busy = false;
        if let Some(plan) = self.queued.take() {
            self.send(&PlanRequest::Run(plan));
        }
        Ok(())
    }

    fn send(&mut self, request: &PlanRequest) {
        // A request without the permission would end the session.
        if self.state.allows(Permission::Plans) {
            self.is_busy = true;
            let _ = self.sender.send(request);
        }
    }

    fn is_plan_running(&self) -> bool {
        self.state.lock().is_plan_running()
    }

    fn finish(&self, outcome: Result<(), String>) {
        self.update_progress(|progress| progress.finish(outcome));
    }

    fn update_progress(&self, change: impl FnOnce(&mut PlanProgress)) {
        self.state.update(|state| {
            if let Some(progress) = &mut state.plan {
                change(progress);
            }
        });
    }
}
