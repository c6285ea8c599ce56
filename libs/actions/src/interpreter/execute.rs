//! The interpreter's loop, which runs a list of steps and reports each.
//!
//! A step goes through `run_steps`, `run_step`, `execute` and `dispatch`, in that order.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::Permission;
use serde_json::Value;

use super::Context;
use super::declaration::{Arguments, Declaration};
use super::interpolate::{ExternalSources, Interpolator};
use super::journal::JournalEntry;
use super::record::Record;
use super::step::Step;
use crate::error::{ErrorKind, RunError, Stop};
use crate::lock;
use crate::report::{NextStep, Status, StepReport};
use crate::value::budget::MemoryShare;
use crate::value::size::{heap_size, heap_size_of_fields, json_size};

/// How deeply steps may run within steps, counting bodies, macros, nested plans and plugins together.
const MAX_STEP_DEPTH: usize = 100;

/// A step's arguments with their placeholders replaced.
pub struct ResolvedArguments {
    values: Arguments,
    share: MemoryShare,
}

/// What a step that has succeeded gives.
struct StepOutput {
    /// The value for the report.
    value: Value,
    share: MemoryShare,
    /// A copy of the value if the caller wants one, and null otherwise.
    returned: Value,
}

impl Context<'_> {
    /// Runs `steps`, and returns their record.
    pub(super) fn run_and_record(&mut self, steps: &[Arc<Step>]) -> Result<Value, Stop> {
        let mut record = self.new_record();
        self.run_steps(steps, Some(&mut record))?;
        Ok(self.finish_record(record))
    }

    pub(super) fn run_steps(&mut self, steps: &[Arc<Step>], mut record: Option<&mut Record>) -> Result<(), Stop> {
        for (index, step) in steps.iter().enumerate() {
            if let Err(stop) = self.check_cancelled() {
                self.report_skipped(&steps[index..]);
                return Err(stop);
            }

            let stop = match self.run_step(step, record.as_deref_mut(), false) {
                Ok(_) => continue,
                Err(Stop::Failed(_)) if self.scope.keeps_going => continue,
                Err(Stop::Failed(_)) => Stop::Failed(format!("step {} failed", step.path)),
                Err(Stop::Cancelled) => Stop::Cancelled,
                Err(jump @ (Stop::Break | Stop::Continue)) => return Err(jump),
            };

            self.report_skipped(&steps[index + 1..]);
            return Err(stop);
        }
        Ok(())
    }

    /// Runs a step and reports it. Its value goes into the report, and is returned too only with `returns_value`.
    pub(super) fn run_step(
        &mut self,
        step: &Arc<Step>,
        mut record: Option<&mut Record>,
        returns_value: bool,
    ) -> Result<Value, Stop> {
        let parent_kind = self.failure_kind.take();
        let failed_sibling = self.failed_child.take();

        let resolved = self.resolve_arguments(step);
        let arguments = resolved.as_ref().map_or(&step.arguments, |resolved| &resolved.values);
        self.wait_for_stepper(step, arguments);
        let journal_arguments = self.copy_arguments_for_journal(step, arguments);

        let started = Instant::now();
        let result = resolved
            .and_then(|arguments| self.execute(step, arguments))
            .and_then(|value| self.keep_value(step, value, record.as_deref_mut(), returns_value));
        let elapsed = started.elapsed();

        let own_error = result.as_ref().err().and_then(|stop| self.describe_stop(stop));
        if let Some(error) = &own_error {
            self.record_failure(step, error, record);
        }

        // A block that went on after a failure keeps its value, but it has not succeeded.
        let error = match (own_error, self.failed_child.take()) {
            (Some(error), _) => Some(error.message),
            (None, Some(child)) => Some(format!("step {child} failed")),
            (None, None) => None,
        };
        self.failed_child = failed_sibling;
        if self.failed_child.is_none() && error.is_some() {
            self.failed_child = Some(step.path.clone());
        }
        self.failure_kind.set(parent_kind);

        if let Some((arguments, _share)) = journal_arguments {
            self.add_to_journal(step, arguments, elapsed, error.clone());
        }
        self.report_ended(step, result, error, elapsed)
    }

    /// Replaces the placeholders in a copy of the step's arguments.
    pub(super) fn resolve_arguments(&self, step: &Step) -> Result<ResolvedArguments, Stop> {
        let mut share = self.hold(heap_size_of_fields(&step.arguments))?;
        let mut values = step.arguments.clone();

        if step.has_placeholder {
            let is_sandboxed = self.scope.allowed_commands.is_some();
            let sources = ExternalSources {
                may_read_environment: !is_sandboxed && self.shared.permissions.contains(Permission::Shell),
                vault: if is_sandboxed { None } else { self.shared.vault },
                secrets: &self.shared.state.secrets,
            };
            let syntax = step.command.placeholder_syntax();
            let mut interpolator = Interpolator::new(&self.variables, sources, syntax, &mut share);
            for value in values.values_mut() {
                let applied = interpolator.apply(value);
                applied.map_err(|error| self.fail(error.kind, error.message))?;
            }
        }
        Ok(ResolvedArguments { values, share })
    }

    /// Shows the step to the stepper, if there is one. A stepper that returns false is dropped.
    fn wait_for_stepper(&self, step: &Step, arguments: &Arguments) {
        let mut slot = lock(&self.shared.stepper);
        let Some(stepper) = slot.as_mut() else {
            return;
        };

        let next = NextStep {
            path: step.path.clone(),
            line: step.line,
            command: step.command.name().to_owned(),
            arguments: self.hide(step.displayed_arguments(arguments)),
        };
        if !stepper(&next) {
            *slot = None;
        }
    }

    /// Runs the step's command under its time limit. At the end it gives back the memory of the arguments, and all
    /// that the command has reserved.
    pub(super) fn execute(&mut self, step: &Arc<Step>, arguments: ResolvedArguments) -> Result<Value, Stop> {
        self.check_cancelled()?;
        // A macro may have been defined by an earlier plan, whose caller had more permissions.
        for permission in step.needs.iter() {
            self.require(permission)?;
        }

        let ResolvedArguments { values, share } = arguments;
        let outer_memory = self.step_memory.replace(share);
        let outer_step = self.scope.step.replace(step.clone());
        let result = match step.timeout {
            Some(limit) => self.within(limit, |context| context.dispatch(&step.command, values)),
            None => self.dispatch(&step.command, values),
        };
        self.scope.step = outer_step;
        *self.step_memory.get_mut() = outer_memory;

        if matches!(result, Err(Stop::Break | Stop::Continue)) && self.scope.loop_depth == 0 {
            let message = "there is no loop around this step; move it into a loop's body";
            return Err(self.fail(ErrorKind::InvalidPlan, message));
        }
        result
    }

    /// Every command is run through here, so the sandbox, the depth limit and mocks apply to all of them.
    fn dispatch(&mut self, command: &Declaration, arguments: Arguments) -> Result<Value, Stop> {
        let name = command.name();
        if let Some(allowed) = &self.scope.allowed_commands
            && !allowed.iter().any(|allowed| allowed == name)
        {
            let message = format!("the plugin may not use `{name}`; add it to `uses` in its manifest");
            return Err(self.fail(ErrorKind::PermissionDenied, message));
        }

        if self.scope.depth >= MAX_STEP_DEPTH {
            let message = format!(
                "steps are nested more than {MAX_STEP_DEPTH} deep; look for a macro, plan or plugin that calls itself"
            );
            return Err(self.fail(ErrorKind::LimitExceeded, message));
        }

        if let Some(mock) = &self.scope.mock
            && let Some(result) = mock(command.description(), &arguments)
        {
            return result;
        }

        lock(&self.shared.commands_run).add(name);

        self.scope.depth += 1;
        let started = Instant::now();
        let result = command.run(arguments, self);
        self.scope.depth -= 1;

        let has_failed = matches!(result, Err(Stop::Failed(_)));
        self.shared.registry.usage.add(name, started.elapsed(), has_failed);
        result
    }

    /// Counts a step's value against the budget, saves it in its variable, and adds it to the record.
    fn keep_value(
        &mut self,
        step: &Step,
        value: Value,
        record: Option<&mut Record>,
        returns_value: bool,
    ) -> Result<StepOutput, Stop> {
        self.check_limit(json_size(&value))?;
        let share = self.hold(heap_size(&value))?;

        if let Some(name) = &step.save_as {
            self.set_variable_to_copy(name, &value)?;
        } else if self.scope.requires_checks
            && let Some(answer) = step.command.failed_check(&value)
        {
            let message = format!("{answer}; to go on all the same, keep the answer with `save_as`");
            return Err(self.fail(ErrorKind::AssertionFailed, message));
        }

        if let Some(record) = record {
            self.check_limit(record.add(step, &value))?;
        }

        let returned = if returns_value {
            self.counted_copy(&value)?
        } else {
            Value::Null
        };
        Ok(StepOutput { value, share, returned })
    }

    /// The error to report for a step that has ended with `stop`. A jump out of a loop is no failure.
    fn describe_stop(&self, stop: &Stop) -> Option<RunError> {
        match stop {
            Stop::Cancelled if self.shared.cancel.is_cancelled() => {
                Some(RunError::new(ErrorKind::Cancelled, "cancelled"))
            }
            Stop::Cancelled => Some(RunError::new(ErrorKind::Timeout, "timed out")),
            Stop::Failed(message) => {
                // A message may quote a value of any size, so it is cut, but only after it has been redacted.
                let message = self.shared.state.secrets.redact_text(message.clone());
                Some(RunError::new(self.take_failure_kind(), format!("{message:.2000}")))
            }
            Stop::Break | Stop::Continue => None,
        }
    }

    fn record_failure(&mut self, step: &Step, error: &RunError, record: Option<&mut Record>) {
        if self.first_failure.is_none() {
            let mut message = format!("step {} ({}) failed: {}", step.path, step.command.name(), error.message);
            if !error.message.contains(" (line ") {
                message += &format!(" (line {})", step.line);
            }
            self.first_failure = Some(RunError::new(error.kind, message));
        }

        if let Some(record) = record {
            // The step has failed already, so a record that is full changes nothing.
            let _ = record.add_failure(step, &error.message);
        }
    }

    /// Copies the arguments if the journal is on, because the command is about to consume them.
    fn copy_arguments_for_journal(&self, step: &Step, arguments: &Arguments) -> Option<(Value, MemoryShare)> {
        let journal = &self.shared.state.journal;
        if !lock(journal).is_on {
            return None;
        }

        match self.shared.budget.sibling_with(heap_size_of_fields(arguments)) {
            Ok(share) => Some((step.displayed_arguments(arguments), share)),
            Err(stop) => {
                lock(journal).discard(stop);
                None
            }
        }
    }

    fn add_to_journal(&self, step: &Step, arguments: Value, elapsed: Duration, error: Option<String>) {
        let entry = JournalEntry {
            command: step.command.name().to_owned(),
            arguments: self.hide(arguments),
            at: jiff::Timestamp::now(),
            seconds: elapsed.as_secs_f64(),
            error,
        };
        lock(&self.shared.state.journal).add(entry, &self.shared.budget);
    }

    /// Reports a step that has run, and returns the result of [`Self::run_step`].
    fn report_ended(
        &mut self,
        step: &Step,
        result: Result<StepOutput, Stop>,
        error: Option<String>,
        elapsed: Duration,
    ) -> Result<Value, Stop> {
        let mut report = StepReport {
            status: if error.is_some() { Status::Failed } else { Status::Ok },
            error,
            ms: elapsed.as_micros() as f64 / 1000.0,
            ..skipped_report(step)
        };

        match result {
            Ok(output) => {
                report.value = self.hide(output.value);
                (self.report)(report, output.share);
                Ok(output.returned)
            }
            Err(mut stop) => {
                // The message in the report has been redacted and cut.
                if let Stop::Failed(message) = &mut stop {
                    *message = report.error.clone().unwrap_or_default();
                }
                (self.report)(report, self.shared.budget.sibling());
                Err(stop)
            }
        }
    }

    /// Reports steps that will not run.
    pub(super) fn report_skipped(&mut self, steps: &[Arc<Step>]) {
        for step in steps {
            (self.report)(skipped_report(step), self.shared.budget.sibling());
        }
    }

    /// Reports `steps` as skipped, and the steps in their bodies too, since no command will do that.
    pub(super) fn dry_run(&mut self, steps: &[Arc<Step>], mut record: Option<&mut Record>) -> Result<(), Stop> {
        for step in steps {
            for body in &step.bodies {
                self.dry_run(body, None)?;
            }
            if let Some(record) = &mut record {
                self.check_limit(record.add_dry_run(step))?;
            }
            self.report_skipped(std::slice::from_ref(step));
        }
        Ok(())
    }
}

fn skipped_report(step: &Step) -> StepReport {
    StepReport {
        path: step.path.clone(),
        command: step.command.name().to_owned(),
        status: Status::Skipped,
        value: Value::Null,
        error: None,
        ms: 0.0,
    }
}
