//! Runs a viewer's plans, one at a time, with that viewer's permissions.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES, Plan, PlanError, Run};
use farhand_plugins::FileAccess;
use farhand_protocol::message::{PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Outlet, Permissions, Reason};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::{Failure, supervise};
use crate::session::Machine;

const CANCEL_CHECK: Duration = Duration::from_millis(100);

pub struct PlanOwner {
    machine: Arc<Machine>,
    outlet: Outlet<PlanEvent>,
    running: Option<Running>,
}

struct Runner {
    machine: Arc<Machine>,
    permissions: Permissions,
    outlet: Outlet<PlanEvent>,
}

struct Running {
    cancel: Cancel,
    /// Set just before the viewer is told, so that its next plan is never too early.
    has_ended: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl PlanOwner {
    pub fn new(machine: Arc<Machine>, connection: &Connection) -> Self {
        Self { machine, outlet: connection.outlet(), running: None }
    }

    pub fn handle(&mut self, request: PlanRequest, permissions: Permissions) -> Result<(), Reason> {
        let PlanRequest::Run(request) = request else {
            self.cancel();
            return Ok(());
        };
        if self.running.as_ref().is_some_and(|running| !running.has_ended.load(Ordering::Acquire)) {
            return Err(Reason::out_of_order("a second plan while one is running"));
        }
        let runner = Runner { machine: self.machine.clone(), permissions, outlet: self.outlet.clone() };
        let (run, has_ended) = (Run::default(), Arc::new(AtomicBool::new(false)));
        let (cancel, ending) = (run.cancel.clone(), has_ended.clone());
        let thread = supervise(runner.outlet.clone(), move || {
            let last = runner.run(request, run)?;
            ending.store(true, Ordering::Release);
            Ok(runner.outlet.send(&last)?)
        });
        self.running = Some(Running { cancel, has_ended, thread });
        Ok(())
    }

    pub fn cancel(&self) {
        self.running.iter().for_each(|running| running.cancel.cancel());
    }

    pub async fn stop(&mut self) {
        if let Some(running) = self.running.take() {
            running.cancel.cancel();
            let _ = running.thread.await;
        }
    }
}

impl Runner {
    /// Sends the steps, and returns the last word.
    fn run(&self, request: PlanRun, mut run: Run) -> Result<PlanEvent, Failure> {
        let plan = match Plan::parse(&request.source, &self.machine.registry, self.permissions) {
            Ok(plan) => plan,
            Err(error @ PlanError::Forbidden { .. }) => return Ok(PlanEvent::Forbidden(error.to_string())),
            Err(error) => return Ok(PlanEvent::Invalid(error.to_string())),
        };
        if !request.vars.is_empty() {
            let Some(vars) =
                (request.vars.len() <= MAX_PLAN_BYTES).then(|| serde_json::from_str(&request.vars).ok()).flatten()
            else {
                return Ok(PlanEvent::Invalid(format!(
                    "the variables must be a JSON object of at most {} MiB",
                    MAX_PLAN_BYTES >> 20
                )));
            };
            run.vars = vars;
        }
        (run.dry_run, run.keep_going) = (request.dry_run, request.keep_going);
        let files = FileAccess::Under(self.machine.files_root.clone());
        run.resources = farhand_plugins::resources(self.machine.desktop.clone(), files);
        let cancel = run.cancel.clone();
        let outcome = plan.run(run, &mut |step| self.report(&step, &cancel).unwrap_or_else(|_| cancel.cancel()));
        Ok(PlanEvent::Done(serde_json::to_string(&outcome)?))
    }

    /// A plan runs no faster than its viewer reads.
    fn report(&self, step: &farhand_actions::StepReport, cancel: &Cancel) -> Result<(), Failure> {
        self.outlet.send(&PlanEvent::Step(serde_json::to_string(step)?))?;
        let drained = async || tokio::time::timeout(CANCEL_CHECK, poll_fn(|cx| self.outlet.poll_drained(cx))).await;
        while Handle::current().block_on(drained()).is_err() && !cancel.is_cancelled() {}
        Ok(())
    }
}
