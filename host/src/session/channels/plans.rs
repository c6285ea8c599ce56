//! The plans channel: runs a viewer's plans, one at a time, with that viewer's permissions.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES, NextStep, PlanError, Run, StepReport};
use farhand_plugins::FileAccess;
use farhand_protocol::message::{PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{ChannelSender, Connection, Permissions, Reason};
use serde_json::{Map, Value};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::{ChannelError, supervise};
use crate::session::context::{ConnectedViewer, SessionContext};
use crate::support::lock;

const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The owner of the plans channel, wherever the plans run.
pub trait PlanChannel: Send + Sync {
    fn handle(&mut self, request: PlanRequest, permissions: Permissions) -> Result<(), Reason>;
    /// Whether the viewer has sent plans, and each was rejected before its first step.
    fn has_only_rejected(&self) -> bool;
    /// Cancels the running plan, and releases what earlier plans have left.
    fn cancel(&mut self);
    /// Cancels for good, and returns the task that ends when the plan has.
    fn stop(&mut self) -> Option<JoinHandle<()>>;
}

pub struct PlanOwner {
    viewer: ConnectedViewer,
    context: Arc<SessionContext>,
    sender: ChannelSender<PlanEvent>,
    running: Option<Running>,
    saved_run: SavedRun,
    requests: usize,
    /// How many of the requests were plans that were rejected before their first step.
    rejections: Arc<AtomicUsize>,
}

/// The variables and resources that one plan has left for the next to continue with.
type SavedRun = Arc<Mutex<Option<Run>>>;

/// Handles one request, on a thread of its own.
struct Runner {
    viewer: ConnectedViewer,
    context: Arc<SessionContext>,
    permissions: Permissions,
    sender: ChannelSender<PlanEvent>,
    saved_run: SavedRun,
    cancel: Cancel,
}

/// The session's handle on that thread.
struct Running {
    cancel: Cancel,
    proceed: SyncSender<bool>,
    /// Set just before the viewer is told of the end, so that its next plan never counts as too early.
    has_ended: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl PlanOwner {
    pub fn new(context: Arc<SessionContext>, connection: &Connection, viewer: ConnectedViewer) -> Self {
        let sender = connection.sender();
        Self {
            viewer,
            context,
            sender,
            running: None,
            saved_run: SavedRun::default(),
            requests: 0,
            rejections: Arc::default(),
        }
    }

    /// Does `work` on a thread of its own, and sends the final event that it returns.
    fn start(
        &mut self,
        permissions: Permissions,
        work: impl FnOnce(&Runner, Receiver<bool>) -> Result<PlanEvent, ChannelError> + Send + 'static,
    ) -> Result<(), Reason> {
        if let Some(running) = &self.running
            && !running.has_ended.load(Ordering::Acquire)
        {
            return Err(Reason::out_of_order("a second plan while one is running"));
        }
        self.requests += 1;

        let cancel = Cancel::default();
        let runner = Runner {
            viewer: self.viewer.clone(),
            context: self.context.clone(),
            permissions,
            sender: self.sender.clone(),
            saved_run: self.saved_run.clone(),
            cancel: cancel.clone(),
        };
        let (proceed, proceed_receiver) = sync_channel(1);
        let has_ended = Arc::new(AtomicBool::new(false));

        let ended_flag = has_ended.clone();
        let rejections = self.rejections.clone();
        let thread = supervise(self.sender.clone(), move || {
            let final_event = work(&runner, proceed_receiver)?;
            if matches!(final_event, PlanEvent::Invalid(_) | PlanEvent::Forbidden(_)) {
                rejections.fetch_add(1, Ordering::Release);
            }
            ended_flag.store(true, Ordering::Release);
            Ok(runner.sender.send(&final_event)?)
        });

        self.running = Some(Running {
            cancel,
            proceed,
            has_ended,
            thread,
        });
        Ok(())
    }

    fn cancel_running(&self) {
        if let Some(running) = &self.running {
            running.cancel.cancel();
        }
    }
}

impl PlanChannel for PlanOwner {
    fn has_only_rejected(&self) -> bool {
        self.requests > 0 && self.requests == self.rejections.load(Ordering::Acquire)
    }

    #[deny(clippy::wildcard_enum_match_arm, reason = "a new message must not be ignored")]
    fn handle(&mut self, request: PlanRequest, permissions: Permissions) -> Result<(), Reason> {
        match request {
            PlanRequest::Run(plan) => self.start(permissions, move |runner, proceed| runner.run(plan, proceed))?,
            PlanRequest::List => self.start(permissions, |runner, _| runner.list())?,
            PlanRequest::Proceed(keeps_stepping) => {
                if let Some(running) = &self.running {
                    let _ = running.proceed.try_send(keeps_stepping);
                }
            }
            PlanRequest::Cancel => self.cancel_running(),
            _ => self.cancel_running(),
        }
        Ok(())
    }

    fn cancel(&mut self) {
        self.cancel_running();

        // Dropping a run can block, as it stops the servers and programs that the plans have started.
        let saved_run = std::mem::take(&mut self.saved_run);
        if lock(&saved_run).is_some() {
            tokio::task::spawn_blocking(move || drop(saved_run));
        }
    }

    fn stop(&mut self) -> Option<JoinHandle<()>> {
        self.cancel();
        self.running.take().map(|running| running.thread)
    }
}

impl Runner {
    fn list(&self) -> Result<PlanEvent, ChannelError> {
        let commands = self.context.automation.allowed_commands(self.permissions);
        Ok(PlanEvent::Commands(serde_json::to_string(&commands)?))
    }

    /// Runs a plan and sends the report of each step. Returns the final event.
    fn run(&self, request: PlanRun, proceed: Receiver<bool>) -> Result<PlanEvent, ChannelError> {
        let running = match self.context.sessions.begin_plan(&self.cancel) {
            Ok(running) => running,
            Err(reason) => return Ok(PlanEvent::Forbidden(reason.to_string())),
        };

        let is_requested = |&permission: &_| request.only.is_none_or(|only| only.contains(permission));
        let permissions = self.permissions.iter().filter(is_requested).collect();
        let plan = match self.context.automation.parse(&request.source, permissions) {
            Ok(plan) => plan,
            Err(error) => return Ok(self.reject(&error)),
        };
        let Some(vars) = parse_vars(&request.vars) else {
            let limit = MAX_PLAN_BYTES >> 20;
            return Ok(PlanEvent::Invalid(format!(
                "the variables must be a JSON object of at most {limit} MiB"
            )));
        };

        let mut run = self.prepare_run(&request, permissions, proceed);
        run.vars.extend(vars);
        let outcome = plan.resume(&mut run, &mut |step| {
            if self.report(&step).is_err() {
                self.cancel.cancel();
            }
        });
        if request.continues {
            *lock(&self.saved_run) = Some(run);
        }

        Ok(PlanEvent::Done(serde_json::to_string(
            &running.add_pause_cause(outcome),
        )?))
    }

    fn reject(&self, error: &PlanError) -> PlanEvent {
        self.viewer.recorder.record_refusal(error);
        if matches!(error, PlanError::Forbidden { .. } | PlanError::Denied { .. }) {
            PlanEvent::Forbidden(error.to_string())
        } else {
            PlanEvent::Invalid(error.to_string())
        }
    }

    /// Takes the last plan's run if this plan continues it, or else makes a new one. Then applies the request's
    /// options.
    fn prepare_run(&self, request: &PlanRun, permissions: Permissions, proceed: Receiver<bool>) -> Run {
        let automation = &self.context.automation;
        let saved_run = lock(&self.saved_run).take_if(|_| request.continues);
        let mut run = saved_run.unwrap_or_else(|| {
            let mut caller = automation.new_caller(FileAccess::Under(self.context.files_root.clone()));
            caller.recorder = self.viewer.recorder.clone();
            caller.grant = Some(self.viewer.grant.clone());
            caller.new_run(permissions)
        });

        run.dry_run = request.dry_run;
        run.keep_going = request.keep_going;
        run.cancel = self.cancel.clone();
        run.timeout = request.timeout_ms.map(Duration::from_millis);
        run.vault = Some(automation.secrets_for(permissions));
        run.stepper = if request.stepwise {
            Some(Box::new(self.stepper(proceed)))
        } else {
            None
        };
        run
    }

    /// Returns a function that holds each step until the viewer lets it proceed. That function returns whether the next
    /// step is to be held too.
    fn stepper(&self, proceed: Receiver<bool>) -> impl FnMut(&NextStep) -> bool + use<> {
        let sender = self.sender.clone();
        let cancel = self.cancel.clone();

        move |step| {
            let is_sent = serde_json::to_string(step).is_ok_and(|step| sender.send(&PlanEvent::Held(step)).is_ok());
            if !is_sent {
                cancel.cancel();
            }

            loop {
                let answer = proceed.recv_timeout(CANCEL_CHECK_INTERVAL);
                if cancel.is_cancelled() {
                    return false;
                }
                if let Ok(keeps_stepping) = answer {
                    return keeps_stepping;
                }
            }
        }
    }

    /// Sends a step's report and waits until it has left, so that a plan runs no faster than its viewer reads.
    fn report(&self, step: &StepReport) -> Result<(), ChannelError> {
        self.sender.send(&PlanEvent::Step(serde_json::to_string(step)?))?;

        let drained =
            async || tokio::time::timeout(CANCEL_CHECK_INTERVAL, poll_fn(|cx| self.sender.poll_drained(cx))).await;
        while Handle::current().block_on(drained()).is_err() && !self.cancel.is_cancelled() {}
        Ok(())
    }
}

/// Returns `None` unless `text` is empty, or a JSON object within the size limit.
fn parse_vars(text: &str) -> Option<Map<String, Value>> {
    if text.is_empty() {
        return Some(Map::new());
    }
    if text.len() > MAX_PLAN_BYTES {
        return None;
    }

    match serde_json::from_str(text) {
        Ok(Value::Object(vars)) => Some(vars),
        _ => None,
    }
}
