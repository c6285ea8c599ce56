//! Runs a list of steps, and reports each.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::Permission;
use serde_json::Value;

use super::Context;
use crate::declaration::{Arguments, Declaration};
use crate::interpolate::{Interpolator, Outside};
use crate::plan::Step;
use crate::record::Record;
use crate::size::{footprint, footprint_of_fields, json_size};
use crate::{JournalEntry, MemoryShare, NextStep, Status, StepReport, Stop, lock};

/// How deeply steps may run within steps: bodies, macros, nested plans and plugins together.
const MAX_DEPTH: usize = 100;

impl Context<'_> {
    pub(super) fn record_steps(&mut self, steps: &[Arc<Step>]) -> Result<Value, Stop> {
        let mut record = self.new_record();
        self.run_steps(steps, Some(&mut record))?;
        Ok(self.keep_record(record))
    }

    pub(super) fn run_steps(&mut self, steps: &[Arc<Step>], mut record: Option<&mut Record>) -> Result<(), Stop> {
        for (index, step) in steps.iter().enumerate() {
            self.check_cancelled().inspect_err(|_| self.skip(&steps[index..]))?;

            let stop = match self.run_step(step, record.as_deref_mut(), false) {
                Ok(_) => continue,
                Err(Stop::Failed(_)) if self.scope.keeps_going => continue,
                Err(Stop::Failed(_)) => Stop::Failed(format!("step {} failed", step.path)),
                Err(Stop::Cancelled) => Stop::Cancelled,
                Err(jump) => return Err(jump),
            };

            self.skip(&steps[index + 1..]);
            return Err(stop);
        }
        Ok(())
    }

    /// Runs a step and reports it. Its value goes into the report, and is returned only if it `is_wanted`.
    pub(super) fn run_step(
        &mut self,
        step: &Arc<Step>,
        mut record: Option<&mut Record>,
        is_wanted: bool,
    ) -> Result<Value, Stop> {
        let resolved = self.resolve(step);
        let written = resolved.as_ref().map_or(&step.arguments, |(arguments, _)| arguments);
        self.pause(step, written);

        let logged = self.arguments_for_journal(step, written);

        let failed_before = self.failed_within.take();
        let started = Instant::now();
        let result = resolved.and_then(|(arguments, share)| {
            let value = self.perform(step, arguments, share)?;
            let share = self.keep_value(step, &value, record.as_deref_mut())?;
            let returned = if is_wanted { self.copy_of(&value)? } else { Value::Null };
            Ok((value, share, returned))
        });

        let took = started.elapsed();

        let own_error = result.as_ref().err().and_then(|stop| self.cause_of(stop));
        if let Some(why) = &own_error {
            self.note_failure(step, why, record);
        }

        // A block that went on after a failure keeps its value, but it has not succeeded.
        let error = own_error
            .clone()
            .or(self.failed_within.take().map(|path| format!("step {path} failed")));
        self.failed_within = failed_before.or_else(|| error.is_some().then(|| step.path.clone()));
        if let Some((arguments, _held)) = logged {
            self.add_to_journal(step, arguments, took, error.clone());
        }

        let (value, share, returned) = match result {
            Ok((value, share, returned)) => (value, share, Ok(returned)),
            Err(Stop::Failed(_)) => (
                Value::Null,
                self.shared.budget.sibling(),
                Err(Stop::Failed(own_error.unwrap_or_default())),
            ),
            Err(stop) => (Value::Null, self.shared.budget.sibling(), Err(stop)),
        };

        let status = if error.is_some() { Status::Failed } else { Status::Ok };
        let value = self.shared.memory.secrets.hide(value);
        let ms = took.as_micros() as f64 / 1000.0;
        (self.report)(
            StepReport {
                status,
                value,
                error,
                ms,
                ..skipped(step)
            },
            share,
        );
        returned
    }

    /// Saves and records a step's value. Returns the memory that the value itself takes.
    fn keep_value(&mut self, step: &Step, value: &Value, record: Option<&mut Record>) -> Result<MemoryShare, Stop> {
        json_size(value)?;

        let share = self.hold(footprint(value))?;
        if let Some(name) = &step.save_as {
            self.variables.set_to_copy(name, value)?;
        } else if self.scope.requires_checks
            && let Some(answer) = step.command.failed_check(value)
        {
            return Err(Stop::Failed(format!(
                "{answer}; to go on all the same, keep the answer with `save_as`"
            )));
        }

        if let Some(record) = record {
            record.add(step, value)?;
        }
        Ok(share)
    }

    /// What to tell of a step that has ended so. A jump out of a loop is no failure.
    fn cause_of(&self, stop: &Stop) -> Option<String> {
        match stop {
            Stop::Cancelled if self.shared.cancel.is_cancelled() => Some("cancelled".to_owned()),
            Stop::Cancelled => Some("timed out".to_owned()),
            // A cause may quote a value of any size.
            Stop::Failed(why) => Some(format!(
                "{:.2000}",
                self.shared.memory.secrets.hide_in_text(why.clone())
            )),
            Stop::Break | Stop::Continue => None,
        }
    }

    fn note_failure(&mut self, step: &Step, why: &str, record: Option<&mut Record>) {
        let place = if why.contains(" (line ") {
            String::new()
        } else {
            format!(" (line {})", step.line)
        };
        self.first_failure
            .get_or_insert_with(|| format!("step {} ({}) failed: {why}{place}", step.path, step.command.name()));
        if let Some(record) = record {
            // The step has failed already, so a record that is full changes nothing.
            let _ = record.add_failure(step, why);
        }
    }

    /// A copy of the arguments, if the journal is on. The command is about to consume them.
    fn arguments_for_journal(&self, step: &Step, arguments: &Arguments) -> Option<(Value, MemoryShare)> {
        let journal = &self.shared.memory.journal;
        if !lock(journal).is_on {
            return None;
        }

        let share = self
            .hold(footprint_of_fields(arguments))
            .map_err(|why| lock(journal).abandon(why))
            .ok()?;
        Some((step.shown(arguments), share))
    }

    fn add_to_journal(&self, step: &Step, arguments: Value, took: Duration, error: Option<String>) {
        let entry = JournalEntry {
            command: step.command.name().to_owned(),
            arguments: self.shared.memory.secrets.hide(arguments),
            at: jiff::Timestamp::now(),
            seconds: took.as_secs_f64(),
            error,
        };

        lock(&self.shared.memory.journal).add(entry, &self.shared.budget);
    }

    /// The step's arguments with their placeholders replaced, and the memory that they take.
    pub(super) fn resolve(&self, step: &Step) -> Result<(Arguments, MemoryShare), Stop> {
        let mut share = self.hold(footprint_of_fields(&step.arguments))?;
        let mut arguments = step.arguments.clone();
        if step.has_placeholder {
            let is_free = self.scope.fence.is_none();
            let outside = Outside {
                has_environment: is_free && self.shared.permissions.contains(Permission::Shell),
                vault: self.shared.vault.filter(|_| is_free),
                secrets: &self.shared.memory.secrets,
            };
            let mut interpolator = Interpolator::new(&self.variables, outside, step.command.syntax(), &mut share);
            arguments.values_mut().try_for_each(|value| interpolator.apply(value))?;
        }

        Ok((arguments, share))
    }

    fn pause(&self, step: &Step, arguments: &Arguments) {
        lock(&self.shared.stepper).take_if(|stepper| {
            let path = step.path.clone();
            let command = step.command.name().to_owned();
            let arguments = self.shared.memory.secrets.hide(step.shown(arguments));
            !stepper(&NextStep {
                path,
                line: step.line,
                command,
                arguments,
            })
        });
    }

    /// `share` is the memory of the arguments. It is given back at the end, with all that the command has reserved.
    pub(super) fn perform(
        &mut self,
        step: &Arc<Step>,
        arguments: Arguments,
        share: MemoryShare,
    ) -> Result<Value, Stop> {
        self.check_cancelled()?;
        // A macro may have been defined by an earlier plan, whose caller could do more.
        step.needs.iter().try_for_each(|permission| self.require(permission))?;

        let outer_memory = self.step_memory.replace(share);
        let outer = self.scope.step.replace(step.clone());
        let result = match step.timeout {
            Some(limit) => self.within(limit, |context| context.enter(&step.command, arguments)),
            None => self.enter(&step.command, arguments),
        };
        self.scope.step = outer;
        *self.step_memory.get_mut() = outer_memory;
        match result {
            Err(Stop::Break | Stop::Continue) if self.scope.loops == 0 => Err(Stop::because(
                "there is no loop around this step; move it into a loop's body",
            )),
            other => other,
        }
    }

    /// Every command is run through here.
    pub(super) fn enter(&mut self, command: &Declaration, arguments: Arguments) -> Result<Value, Stop> {
        let name = command.name();
        if self
            .scope
            .fence
            .as_ref()
            .is_some_and(|fence| !fence.iter().any(|allowed| allowed == name))
        {
            return Err(Stop::Failed(format!(
                "the plugin may not use `{name}`; add it to `uses` in its manifest"
            )));
        }

        if self.scope.depth >= MAX_DEPTH {
            return Err(Stop::Failed(format!(
                "steps are nested more than {MAX_DEPTH} deep; look for a macro, plan or plugin that calls itself"
            )));
        }

        if let Some(result) = self
            .scope
            .stand_in
            .as_ref()
            .and_then(|it| it(command.description(), &arguments))
        {
            return result;
        }

        lock(&self.shared.entered).add(name);
        self.scope.depth += 1;

        let result = command.run(arguments, self);
        self.scope.depth -= 1;
        result
    }

    /// Reports steps that will not run.
    pub(super) fn skip(&mut self, steps: &[Arc<Step>]) {
        for step in steps {
            (self.report)(skipped(step), self.shared.budget.sibling());
        }
    }

    /// A dry run. It shows the steps' bodies too, as nothing else will.
    pub(super) fn rehearse(&mut self, steps: &[Arc<Step>], mut record: Option<&mut Record>) -> Result<(), Stop> {
        for step in steps {
            step.bodies.iter().try_for_each(|body| self.rehearse(body, None))?;
            record.iter_mut().try_for_each(|record| record.add_unrun(step))?;
            self.skip(std::slice::from_ref(step));
        }
        Ok(())
    }
}

fn skipped(step: &Step) -> StepReport {
    let path = step.path.clone();
    let command = step.command.name().to_owned();
    StepReport {
        path,
        command,
        status: Status::Skipped,
        value: Value::Null,
        error: None,
        ms: 0.0,
    }
}
