//! A validated plan, and the entry points that run it.

use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use farhand_protocol::Permissions;
use serde_json::Value;

use super::record::Record;
use super::registry::Registry;
use super::run::Run;
use super::step::{self, Steps};
use super::validate::Validator;
use super::{Context, Scope, Shared};
use crate::error::{ErrorKind, PlanError, RunError, Stop};
use crate::events::{CommandNames, PlanEnding, PlanEvent};
use crate::lock;
use crate::report::{Outcome, StepReport};
use crate::value::budget::MemoryShare;
use crate::value::size::heap_size_of_fields;
use crate::value::variables::Variables;

/// Steps that are all known, well formed and permitted.
pub struct Plan<'r> {
    pub(super) steps: Steps,
    pub(super) registry: &'r Registry,
    pub(super) permissions: Permissions,
    /// Whether the steps are under AutoControl's key, whose users expect a plan to go on after a failure.
    pub(super) keeps_going: bool,
}

impl<'r> Plan<'r> {
    /// Parses a plan and checks all of it, nested bodies included.
    pub fn parse(source: &str, registry: &'r Registry, permissions: Permissions) -> Result<Self, PlanError> {
        let mut validator = Validator::new(registry, permissions, registry.budget.open_for_parsing());
        match validator.validate_plan(source, "") {
            Ok(plan) => Ok(Self {
                steps: plan.steps,
                registry,
                permissions,
                keeps_going: plan.is_autocontrol,
            }),
            // The message may quote a value of any size. The validator does not cut it, because the error of a nested
            // plan must have its secrets redacted first.
            Err(PlanError::Invalid(message)) => Err(PlanError::Invalid(format!("{message:.600}"))),
            Err(forbidden) => Err(forbidden),
        }
    }

    /// Makes the plan go on after a failure only if its [`Run`] says so, whatever key its steps are under.
    pub fn without_keeping_going(self) -> Self {
        Self {
            keeps_going: false,
            ..self
        }
    }

    /// Lists the first hundred commands in a plan that do not exist.
    pub fn unknown_commands(source: &str, registry: &Registry) -> Vec<String> {
        let mut validator = Validator::new(registry, Permissions::all(), registry.budget.open_for_parsing());
        validator.unknown_commands = Some(Vec::new());
        let _ = validator.validate_plan(source, "");
        validator.unknown_commands.unwrap_or_default()
    }

    /// Runs the plan on this thread, and calls `report` as each step ends.
    pub fn run(&self, mut run: Run, report: &mut dyn FnMut(StepReport)) -> Outcome {
        let error = self.execute(&mut run, report, None).err();
        let vars = std::mem::take(&mut run.vars);
        run.outcome(vars, error)
    }

    /// Like [`Self::run`], but `run` keeps its variables, macros and resources, so that another plan can go on with them.
    pub fn resume(&self, run: &mut Run, report: &mut dyn FnMut(StepReport)) -> Outcome {
        let error = self.execute(run, report, None).err();
        run.outcome(run.vars.clone(), error)
    }

    /// Runs the plan, and also returns its record in AutoControl's form: an object from `execute: STEP` to each value.
    pub fn record(&self, run: &mut Run) -> (Outcome, Value) {
        let mut record = Record::new(run.state.empty_share(self.registry));
        let error = self.execute(run, &mut drop, Some(&mut record)).err();

        let (record, _share) = record.finish();
        (run.outcome(run.vars.clone(), error), run.state.secrets.redact(record))
    }

    /// Runs the plan, and leaves its variables in `run`.
    fn execute(
        &self,
        run: &mut Run,
        report: &mut dyn FnMut(StepReport),
        record: Option<&mut Record>,
    ) -> Result<(), RunError> {
        let budget = run.state.empty_share(self.registry);
        run.state.idle_variables_share = None;
        let mut variables = Variables::new(budget.sibling());
        for (name, value) in std::mem::take(&mut run.vars) {
            variables.set(&name, value).map_err(RunError::limit_exceeded)?;
        }

        let shared = Shared {
            registry: self.registry,
            permissions: self.permissions,
            cancel: &run.cancel,
            vault: run.vault.as_deref(),
            stepper: Mutex::new(run.stepper.take()),
            state: &run.state,
            running_branches: AtomicUsize::new(0),
            budget,
            commands_run: Mutex::default(),
        };

        let observer = if run.dry_run { None } else { run.observer.as_deref() };
        if let Some(observer) = observer {
            let names = self.command_names();
            let commands = names.as_slice();
            observer(PlanEvent::Starting { commands });
        }

        let scope = Scope {
            keeps_going: run.keep_going || self.keeps_going,
            deadline: run.timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            ..Scope::default()
        };
        let mut report = |step: StepReport, _share: MemoryShare| report(step);
        let mut context = Context::new(&shared, &mut run.resources, &mut report, variables, scope);
        let result = if run.dry_run {
            context.dry_run(&self.steps, record)
        } else {
            context.run_steps(&self.steps, record)
        };
        let (ending, error) = context.end_plan(result, run.timeout);

        if let Some(observer) = observer {
            let names = lock(&shared.commands_run);
            let commands = names.as_slice();
            observer(PlanEvent::Ended { commands, ending });
        }

        run.vars = context.variables.into_map();
        let mut share = shared.budget.sibling();
        share.grow_unchecked(heap_size_of_fields(&run.vars));
        drop(shared);
        run.state.idle_variables_share = Some(share);

        error.map_or(Ok(()), Err)
    }

    /// The commands that are written in the plan.
    fn command_names(&self) -> CommandNames {
        let mut names = CommandNames::default();
        step::visit_all(&self.steps, &mut |step| names.add(step.command.name()));
        names
    }
}

impl Context<'_> {
    /// Decides how a plan has ended, from the result of its steps and its time limit.
    fn end_plan(&mut self, result: Result<(), Stop>, timeout: Option<Duration>) -> (PlanEnding, Option<RunError>) {
        if result == Err(Stop::Cancelled) {
            if let Some(timeout) = timeout
                && !self.shared.cancel.is_cancelled()
            {
                let message = format!("the plan took longer than its limit of {} s", timeout.as_secs_f64());
                return (PlanEnding::TimedOut, Some(RunError::new(ErrorKind::Timeout, message)));
            }

            let error = RunError::new(ErrorKind::Cancelled, "the plan was cancelled");
            return (PlanEnding::Cancelled, Some(error));
        }

        match (self.first_failure.take(), result) {
            (Some(failure), _) => (PlanEnding::Failed, Some(failure)),
            (None, Err(Stop::Failed(message))) => {
                let error = RunError::new(self.take_failure_kind(), message);
                (PlanEnding::Failed, Some(error))
            }
            (None, _) => (PlanEnding::Ok, None),
        }
    }
}
