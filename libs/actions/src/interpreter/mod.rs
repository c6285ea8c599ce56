//! What a command sees of the plan around it.

mod apart;
mod branches;
mod memory;
mod nesting;
mod steps;

use std::any::Any;
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use apart::{CommandMock, DetachedSteps};
pub use branches::{Branch, BranchEnd};
use farhand_protocol::{Permission, Permissions};
use serde_json::Value;

use crate::events::Names;
use crate::journal::Journal;
use crate::plan::{ALLOW_PERMISSION_HINT, Step, Steps};
use crate::record::Record;
use crate::run::{Stepper, Vault};
use crate::secrets::Secrets;
use crate::size::footprint_of_fields;
use crate::{
    Body, Cancel, Declaration, JournalEntry, MemoryShare, Plan, PlanEnding, PlanEvent, Registry, Resources, Run,
    StepReport, Stop, Variables, lock,
};

/// How one pass of a loop ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IterationEnd {
    /// At its last step, or by [`Stop::Continue`].
    Completed,
    /// By [`Stop::Break`].
    Broken,
}

/// A running plan.
pub struct Context<'a> {
    shared: &'a Shared<'a>,
    resources: &'a mut Resources,
    /// Each report comes with the memory that its value takes.
    report: &'a mut dyn FnMut(StepReport, MemoryShare),
    variables: Variables,
    scope: Scope,
    first_failure: Option<String>,
    /// The path of the first step within the present one whose failure nothing has caught.
    failed_within: Option<String>,
    /// The memory that is given back when the present step ends.
    step_memory: RefCell<MemoryShare>,
    /// The commands that have been called by name.
    called: HashMap<String, Declaration>,
}

/// What all branches of a run have in common.
struct Shared<'a> {
    registry: &'a Registry,
    permissions: Permissions,
    cancel: &'a Cancel,
    vault: Option<&'a Vault>,
    stepper: Mutex<Option<Box<Stepper>>>,
    memory: &'a Memory,
    /// How many branches are running.
    branches: AtomicUsize,
    budget: MemoryShare,
    /// The commands that have been entered.
    entered: Mutex<Names>,
}

/// What a plan leaves to one that goes on from it, besides its variables.
#[derive(Default)]
pub(crate) struct Memory {
    pub secrets: Secrets,
    journal: Mutex<Journal>,
    macros: Mutex<BTreeMap<String, Arc<nesting::Macro>>>,
    families: Mutex<BTreeMap<String, Arc<nesting::Family>>>,
    budget: Option<MemoryShare>,
    /// What the variables take while no plan is running.
    idle_variables: Option<MemoryShare>,
    /// What the secrets take that commands have named.
    concealed: Mutex<Vec<MemoryShare>>,
}

impl Memory {
    /// An empty share of the one budget that the plans of this run have.
    pub fn budget(&mut self, registry: &Registry) -> MemoryShare {
        self.budget
            .get_or_insert_with(|| registry.budget.open_for_running())
            .sibling()
    }
}

/// What holds for the present step and those within it.
#[derive(Clone, Default)]
struct Scope {
    step: Option<Arc<Step>>,
    loops: usize,
    depth: usize,
    keeps_going: bool,
    /// Whether a check that answers no fails its step.
    requires_checks: bool,
    deadline: Option<Instant>,
    /// The only commands that may run, within a sandbox.
    fence: Option<Arc<[String]>>,
    stand_in: Option<Arc<CommandMock>>,
}

/// Leaves the variables in `run`, and returns why the plan did not succeed.
pub(crate) fn run_plan(
    plan: &Plan<'_>,
    run: &mut Run,
    report: &mut dyn FnMut(StepReport),
    record: Option<&mut Record>,
) -> Option<String> {
    let budget = run.memory.budget(plan.registry);
    run.memory.idle_variables = None;

    let mut variables = Variables::within(budget.sibling());
    for (name, value) in std::mem::take(&mut run.vars) {
        if let Err(Stop::Failed(why)) = variables.set(&name, value) {
            return Some(why);
        }
    }

    let shared = Shared {
        registry: plan.registry,
        permissions: plan.permissions,
        cancel: &run.cancel,
        vault: run.vault.as_deref(),
        stepper: run.stepper.take().into(),
        memory: &run.memory,
        branches: 0.into(),
        budget,
        entered: Mutex::default(),
    };

    let observer = run.observer.as_deref().filter(|_| !run.dry_run);
    observer.inspect(|tell| {
        tell(PlanEvent::Starting {
            commands: &Names::default().with_all_in(&plan.steps).0,
        })
    });

    let deadline = run.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    let scope = Scope {
        keeps_going: run.keep_going || plan.keeps_going,
        deadline,
        ..Scope::default()
    };
    let mut report = |step: StepReport, _held: MemoryShare| report(step);
    let mut context = Context::new(&shared, &mut run.resources, &mut report, variables, scope);
    let ended = if run.dry_run {
        context.rehearse(&plan.steps, record)
    } else {
        context.run_steps(&plan.steps, record)
    };
    let (ending, error) = match (ended, run.timeout) {
        (Err(Stop::Cancelled), Some(timeout)) if !run.cancel.is_cancelled() => (
            PlanEnding::TimedOut,
            Some(format!(
                "the plan took longer than its limit of {} s",
                timeout.as_secs_f64()
            )),
        ),
        (Err(Stop::Cancelled), _) => (PlanEnding::Cancelled, Some("the plan was cancelled".to_owned())),
        (Err(Stop::Failed(why)), _) => (PlanEnding::Failed, context.first_failure.or(Some(why))),
        _ if context.first_failure.is_some() => (PlanEnding::Failed, context.first_failure),
        _ => (PlanEnding::Ok, None),
    };

    observer.inspect(|tell| {
        tell(PlanEvent::Ended {
            commands: &lock(&shared.entered).0,
            ending,
        })
    });

    run.vars = context.variables.into_map();

    let mut idle_variables = shared.budget.sibling();
    idle_variables.overdraw(footprint_of_fields(&run.vars));
    drop(shared);
    run.memory.idle_variables = Some(idle_variables);
    error
}

impl<'a> Context<'a> {
    fn new(
        shared: &'a Shared<'a>,
        resources: &'a mut Resources,
        report: &'a mut dyn FnMut(StepReport, MemoryShare),
        variables: Variables,
        scope: Scope,
    ) -> Self {
        Self {
            shared,
            resources,
            report,
            variables,
            scope,
            first_failure: None,
            failed_within: None,
            step_memory: shared.budget.sibling().into(),
            called: HashMap::new(),
        }
    }

    /// The plan's variables.
    pub fn variables(&mut self) -> &mut Variables {
        &mut self.variables
    }

    /// The resource of this type.
    pub fn resource<T: Any>(&mut self) -> Result<&mut T, Stop> {
        self.resources
            .find()
            .ok_or_else(|| Stop::because("this command is not available here"))
    }

    /// The commands that the plan was checked against.
    pub fn registry(&self) -> &'a Registry {
        self.shared.registry
    }

    /// What the plan's caller may do.
    pub fn permissions(&self) -> Permissions {
        self.shared.permissions
    }

    /// Fails unless the caller has a permission whose need shows only now.
    pub fn require(&self, permission: Permission) -> Result<(), Stop> {
        if self.shared.permissions.contains(permission) {
            return Ok(());
        }
        Err(Stop::Failed(format!(
            "this needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}"
        )))
    }

    /// Keeps `secret` out of all that the plan tells from now on.
    pub fn add_secret(&self, secret: &str) {
        let memory = self.shared.memory;
        let mut concealed = lock(&memory.concealed);
        let before = memory.secrets.bytes();
        memory.secrets.add(secret);

        let added = memory.secrets.bytes() - before;
        if added > 0 {
            let mut share = self.shared.budget.sibling();
            share.overdraw(added);
            concealed.push(share);
        }
    }

    /// `value` without those secrets, for a command that writes it somewhere.
    pub fn hide(&self, value: Value) -> Value {
        self.shared.memory.secrets.hide(value)
    }

    /// Sleeps, unless the plan is cancelled or its time is up.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stop> {
        let left = self
            .scope
            .deadline
            .map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let is_late = left.is_some_and(|left| left <= duration);
        let is_cancelled = self
            .shared
            .cancel
            .wait(left.map_or(duration, |left| left.min(duration)));
        if is_cancelled || is_late {
            Err(Stop::Cancelled)
        } else {
            Ok(())
        }
    }

    /// A command that can take long calls this often.
    pub fn check_cancelled(&self) -> Result<(), Stop> {
        self.sleep(Duration::ZERO)
    }

    /// Does `work`, which fails if it takes longer than `limit`.
    pub fn within<T>(&mut self, limit: Duration, work: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        let deadline = [self.scope.deadline, Instant::now().checked_add(limit)]
            .into_iter()
            .flatten()
            .min();
        let outer = std::mem::replace(&mut self.scope.deadline, deadline);
        let failure = self.first_failure.clone();
        let result = work(self);
        self.scope.deadline = outer;
        match result {
            Err(Stop::Cancelled) if self.check_cancelled().is_ok() => {
                self.first_failure = failure;
                Err(Stop::Failed(format!(
                    "it took longer than its limit of {} s; allow more",
                    limit.as_secs_f64()
                )))
            }
            other => other,
        }
    }

    /// Runs a body of the present step. Returns its record, an object from `execute: STEP` to each step's value, or
    /// null if it has no steps.
    pub fn run_body(&mut self, body: Body) -> Result<Value, Stop> {
        self.record_steps(&self.steps_of(body))
    }

    /// Runs a body of the present step as one pass of a loop.
    pub fn run_iteration(&mut self, body: Body) -> Result<IterationEnd, Stop> {
        self.check_cancelled()?;
        self.scope.loops += 1;

        let ended = self.run_steps(&self.steps_of(body), None);
        self.scope.loops -= 1;
        match ended {
            Ok(()) | Err(Stop::Continue) => Ok(IterationEnd::Completed),
            Err(Stop::Break) => Ok(IterationEnd::Broken),
            Err(stop) => Err(stop),
        }
    }

    /// Does `work`, in which the first step to fail ends it but does not count against the plan. The inner result is
    /// the cause of that failure.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<Result<T, String>, Stop> {
        let outer = self.first_failure.take();
        let kept_going = std::mem::take(&mut self.scope.keeps_going);
        let failed_before = self.failed_within.take();
        let result = work(self);
        self.scope.keeps_going = kept_going;
        self.failed_within = failed_before;
        match (result, std::mem::replace(&mut self.first_failure, outer)) {
            (Ok(_) | Err(Stop::Failed(_)), Some(why)) | (Err(Stop::Failed(why)), None) => Ok(Err(why)),
            (other, _) => other.map(Ok),
        }
    }

    /// From here on a failure ends the plan, even if it was to keep going.
    pub fn stop_on_failure(&mut self) {
        self.scope.keeps_going = false;
    }

    /// Turns the journal on or off.
    pub fn keep_journal(&mut self, is_on: bool) {
        lock(&self.shared.memory.journal).is_on = is_on;
    }

    /// The steps that have ended while the journal was on.
    pub fn journal(&self) -> Result<Vec<JournalEntry>, Stop> {
        lock(&self.shared.memory.journal).entries(&mut self.step_memory.borrow_mut())
    }

    fn steps_of(&self, body: Body) -> Steps {
        body.0
            .and_then(|index| self.scope.step.as_ref()?.bodies.get(index).cloned())
            .unwrap_or_default()
    }
}
