//! Runs a list of steps, and reports each.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use farhand_protocol::Permission;
use serde_json::Value;

use super::Context;
use crate::declaration::{Arguments, Declaration};
use crate::interpolate::{Interpolator, Outside};
use crate::plan::Step;
use crate::record::Record;
use crate::variables::{MAX_VALUE, weigh};
use crate::{JournalEntry, NextStep, Status, StepReport, Stop, lock};

/// How deeply steps may run within steps: bodies, macros, nested plans and plugins together.
const MAX_DEPTH: usize = 100;

impl Context<'_> {
    pub(super) fn record_steps(&mut self, steps: &[Arc<Step>]) -> Result<Value, Stop> {
        let mut record = Record::within(self.hold(0)?);
        self.run_steps(steps, Some(&mut record))?;
        Ok(record.into_value())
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
        let arguments = self.resolve(step);
        let written = arguments.as_deref().unwrap_or(&step.arguments);
        self.pause(step, written);
        let (started, was_journalled) = (Instant::now(), lock(&self.shared.memory.journal).is_on);
        let result = arguments.as_ref().map_err(Stop::clone).and_then(|arguments| {
            let value = self.perform(step, arguments)?;
            weigh(&value)?;
            step.save_as.iter().try_for_each(|name| self.variables.set(name, value.clone()))?;
            record.iter_mut().try_for_each(|record| record.add(step, &value))?;
            Ok(value)
        });
        let took = started.elapsed();
        let secrets = &self.shared.memory.secrets;
        let error = match &result {
            Err(Stop::Cancelled) if self.shared.cancel.is_cancelled() => Some("cancelled".to_owned()),
            Err(Stop::Cancelled) => Some("timed out".to_owned()),
            // A cause may quote a value of any size.
            Err(Stop::Failed(why)) => Some(format!("{:.2000}", secrets.hide_in_text(why.clone()))),
            _ => None,
        };
        if let Some(why) = &error {
            let (line, path, name) = (step.line, &step.path, step.command.name());
            let place = if why.contains(" (line ") { String::new() } else { format!(" (line {line})") };
            self.first_failure.get_or_insert_with(|| format!("step {path} ({name}) failed: {why}{place}"));
            // The step has failed already, so a record that is full changes nothing.
            let _ = record.map(|record| record.add_failure(step, why));
        }
        if was_journalled {
            let (command, arguments) = (step.command.name().to_owned(), secrets.hide(step.shown(written)));
            let (at, seconds) = (jiff::Timestamp::now(), took.as_secs_f64());
            lock(&self.shared.memory.journal).add(JournalEntry {
                command,
                arguments,
                at,
                seconds,
                error: error.clone(),
            });
        }
        let returned = result.as_ref().map(|it| if is_wanted { it.clone() } else { Value::Null }).map_err(Stop::clone);
        let (status, value) = (if error.is_some() { Status::Failed } else { Status::Ok }, result.unwrap_or_default());
        let (value, ms) = (secrets.hide(value), took.as_micros() as f64 / 1000.0);
        (self.report)(StepReport { status, value, error, ms, ..skipped(step) });
        returned
    }

    fn resolve<'s>(&self, step: &'s Step) -> Result<Cow<'s, Arguments>, Stop> {
        if !step.has_placeholder {
            return Ok(Cow::Borrowed(&step.arguments));
        }
        let is_free = self.scope.fence.is_none();
        let outside = Outside {
            has_environment: is_free && self.shared.permissions.contains(Permission::Shell),
            vault: self.shared.vault.filter(|_| is_free),
            secrets: &self.shared.memory.secrets,
        };
        let (mut interpolator, mut arguments) =
            (Interpolator::new(&self.variables, outside, step.command.syntax()), step.arguments.clone());
        arguments.values_mut().try_for_each(|value| interpolator.apply(value))?;
        Ok(Cow::Owned(arguments))
    }

    fn pause(&self, step: &Step, arguments: &Arguments) {
        lock(&self.shared.stepper).take_if(|stepper| {
            let (path, command) = (step.path.clone(), step.command.name().to_owned());
            let arguments = self.shared.memory.secrets.hide(step.shown(arguments));
            !stepper(&NextStep { path, line: step.line, command, arguments })
        });
    }

    pub(super) fn perform(&mut self, step: &Arc<Step>, arguments: &Arguments) -> Result<Value, Stop> {
        self.check_cancelled()?;
        // A macro may have been defined by an earlier plan, whose caller could do more.
        step.needs.iter().try_for_each(|permission| self.require(permission))?;
        let _held = self.hold(arguments.values().map(|value| weigh(value).unwrap_or(MAX_VALUE)).sum())?;
        let outer = self.scope.step.replace(step.clone());
        let result = match step.timeout {
            Some(limit) => self.within(limit, |context| context.enter(&step.command, arguments)),
            None => self.enter(&step.command, arguments),
        };
        self.scope.step = outer;
        match result {
            Err(Stop::Break | Stop::Continue) if self.scope.loops == 0 => {
                Err(Stop::because("there is no loop around this step; move it into a loop's body"))
            }
            other => other,
        }
    }

    /// Every command is run through here.
    pub(super) fn enter(&mut self, command: &Declaration, arguments: &Arguments) -> Result<Value, Stop> {
        let name = command.name();
        if self.scope.fence.as_ref().is_some_and(|fence| !fence.iter().any(|allowed| allowed == name)) {
            return Err(Stop::Failed(format!("the plugin may not use `{name}`; add it to `uses` in its manifest")));
        }
        if self.scope.depth >= MAX_DEPTH {
            return Err(Stop::Failed(format!(
                "steps are nested more than {MAX_DEPTH} deep; look for a macro, plan or plugin that calls itself"
            )));
        }
        if let Some(result) = self.scope.stand_in.as_ref().and_then(|it| it(command.description(), arguments)) {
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
        steps.iter().for_each(|step| (self.report)(skipped(step)));
    }

    /// A dry run. It shows the steps' bodies too, as nothing else will.
    pub(super) fn rehearse(&mut self, steps: &[Arc<Step>], mut record: Option<&mut Record>) -> Result<(), Stop> {
        for step in steps {
            step.bodies.iter().try_for_each(|body| self.rehearse(body, None))?;
            record.iter_mut().try_for_each(|record| record.add_unrun(step))?;
            (self.report)(skipped(step));
        }
        Ok(())
    }
}

fn skipped(step: &Step) -> StepReport {
    let (path, command) = (step.path.clone(), step.command.name().to_owned());
    StepReport { path, command, status: Status::Skipped, value: Value::Null, error: None, ms: 0.0 }
}
