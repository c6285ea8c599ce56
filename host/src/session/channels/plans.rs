//! Runs a viewer's plans, one at a time, with that viewer's permissions.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES, NextStep, PlanError, Run};
use farhand_plugins::FileAccess;
use farhand_protocol::message::{PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Outlet, Permissions, Reason};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::{Caller, Failure, supervise};
use crate::lock;
use crate::session::Machine;

const CANCEL_CHECK: Duration = Duration::from_millis(100);

pub struct PlanOwner {
    who: Caller,
    machine: Arc<Machine>,
    outlet: Outlet<PlanEvent>,
    running: Option<Running>,
    kept: Kept,
    requests: usize,
    /// How many of those were plans that were rejected before their first step.
    rejections: Arc<AtomicUsize>,
}

/// What a plan has left for the next to go on from.
type Kept = Arc<Mutex<Option<Run>>>;

struct Runner {
    who: Caller,
    machine: Arc<Machine>,
    permissions: Permissions,
    outlet: Outlet<PlanEvent>,
    kept: Kept,
    cancel: Cancel,
}

struct Running {
    cancel: Cancel,
    proceed: SyncSender<bool>,
    /// Set just before the viewer is told, so that its next plan is never too early.
    has_ended: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl PlanOwner {
    pub fn new(machine: Arc<Machine>, connection: &Connection, who: Caller) -> Self {
        let outlet = connection.outlet();
        Self {
            who,
            machine,
            outlet,
            running: None,
            kept: Kept::default(),
            requests: 0,
            rejections: Arc::default(),
        }
    }

    /// Whether the viewer has sent plans, and each was rejected before its first step.
    pub fn has_only_rejected(&self) -> bool {
        self.requests > 0 && self.requests == self.rejections.load(Ordering::Acquire)
    }

    pub fn handle(&mut self, request: PlanRequest, permissions: Permissions) -> Result<(), Reason> {
        let plan = match request {
            PlanRequest::Run(plan) => Some(plan),
            PlanRequest::List => None,
            other => {
                match (other, &self.running) {
                    (PlanRequest::Proceed(holds), Some(running)) => _ = running.proceed.try_send(holds),
                    (_, running) => running.iter().for_each(|running| running.cancel.cancel()),
                }
                return Ok(());
            }
        };

        if self
            .running
            .as_ref()
            .is_some_and(|running| !running.has_ended.load(Ordering::Acquire))
        {
            return Err(Reason::out_of_order("a second plan while one is running"));
        }

        let machine = self.machine.clone();
        let outlet = self.outlet.clone();
        let kept = self.kept.clone();
        let runner = Runner {
            who: self.who.clone(),
            machine,
            permissions,
            outlet,
            kept,
            cancel: Cancel::default(),
        };

        let (proceed, permits) = sync_channel(1);
        let has_ended = Arc::new(AtomicBool::new(false));
        let cancel = runner.cancel.clone();
        let ending = has_ended.clone();
        self.requests += 1;

        let rejections = self.rejections.clone();
        let thread = supervise(runner.outlet.clone(), move || {
            let last = plan.map_or_else(|| runner.list(), |plan| runner.run(plan, permits))?;
            if matches!(last, PlanEvent::Invalid(_) | PlanEvent::Forbidden(_)) {
                rejections.fetch_add(1, Ordering::Release);
            }
            ending.store(true, Ordering::Release);
            Ok(runner.outlet.send(&last)?)
        });

        self.running = Some(Running {
            cancel,
            proceed,
            has_ended,
            thread,
        });
        Ok(())
    }

    /// Cancels any plan, and lets go of what earlier ones have left.
    pub fn forget(&mut self) {
        self.running.iter().for_each(|running| running.cancel.cancel());
        let kept = std::mem::take(&mut self.kept);
        if lock(&kept).is_some() {
            tokio::task::spawn_blocking(move || drop(kept));
        }
    }

    pub async fn stop(&mut self) {
        self.forget();
        if let Some(running) = self.running.take() {
            let _ = running.thread.await;
        }
    }
}

impl Runner {
    fn list(&self) -> Result<PlanEvent, Failure> {
        Ok(PlanEvent::Commands(serde_json::to_string(
            &self.machine.automation.commands(self.permissions),
        )?))
    }

    /// Sends the steps, and returns the last word.
    fn run(&self, request: PlanRun, permits: Receiver<bool>) -> Result<PlanEvent, Failure> {
        let running = match self.machine.roster.begin_plan(&self.cancel) {
            Ok(running) => running,
            Err(reason) => return Ok(PlanEvent::Forbidden(reason.to_string())),
        };
        let permissions = self
            .permissions
            .iter()
            .filter(|&it| request.only.is_none_or(|only| only.contains(it)))
            .collect();
        let automation = &self.machine.automation;
        let plan = match automation
            .parse(&request.source, permissions)
            .inspect_err(|it| self.who.witness.note_refusal(it))
        {
            Ok(plan) => plan,
            Err(error @ PlanError::Forbidden { .. }) => return Ok(PlanEvent::Forbidden(error.to_string())),
            Err(error) => return Ok(PlanEvent::Invalid(error.to_string())),
        };

        let vars = if request.vars.is_empty() { "{}" } else { &request.vars };
        let Some(Ok(serde_json::Value::Object(vars))) =
            (vars.len() <= MAX_PLAN_BYTES).then(|| serde_json::from_str(vars))
        else {
            let limit = MAX_PLAN_BYTES >> 20;
            return Ok(PlanEvent::Invalid(format!(
                "the variables must be a JSON object of at most {limit} MiB"
            )));
        };

        let kept = lock(&self.kept).take_if(|_| request.continues);
        let mut run = kept.unwrap_or_else(|| {
            let mut desk = automation.desk(FileAccess::Under(self.machine.files_root.clone()));
            desk.witness = self.who.witness.clone();
            desk.pass = Some(self.who.pass.clone());
            desk.run(permissions)
        });

        run.vars.extend(vars);
        (run.dry_run, run.keep_going, run.cancel) = (request.dry_run, request.keep_going, self.cancel.clone());
        (run.timeout, run.vault) = (
            request.timeout_ms.map(Duration::from_millis),
            Some(automation.vault(permissions)),
        );

        run.stepper = request.stepwise.then(|| Box::new(self.stepper(permits)) as _);

        let outcome = plan.resume(&mut run, &mut |step| {
            self.report(&step).unwrap_or_else(|_| self.cancel.cancel())
        });
        if request.continues {
            *lock(&self.kept) = Some(run);
        }

        Ok(PlanEvent::Done(serde_json::to_string(&running.explain(outcome))?))
    }

    fn stepper(&self, permits: Receiver<bool>) -> impl FnMut(&NextStep) -> bool + use<> {
        let outlet = self.outlet.clone();
        let cancel = self.cancel.clone();
        move |step| {
            if !serde_json::to_string(step).is_ok_and(|step| outlet.send(&PlanEvent::Held(step)).is_ok()) {
                cancel.cancel();
            }
            let mut waits =
                std::iter::repeat_with(|| permits.recv_timeout(CANCEL_CHECK)).take_while(|_| !cancel.is_cancelled());
            waits.find_map(Result::ok).unwrap_or(false)
        }
    }

    /// A plan runs no faster than its viewer reads.
    fn report(&self, step: &farhand_actions::StepReport) -> Result<(), Failure> {
        self.outlet.send(&PlanEvent::Step(serde_json::to_string(step)?))?;
        let drained = async || tokio::time::timeout(CANCEL_CHECK, poll_fn(|cx| self.outlet.poll_drained(cx))).await;
        while Handle::current().block_on(drained()).is_err() && !self.cancel.is_cancelled() {}
        Ok(())
    }
}
