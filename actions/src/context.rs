//! Runs steps, and is what a command sees of the plan around it.

use std::any::Any;
use std::time::{Duration, Instant};

use serde_json::{Map, Value};

use crate::interpolate::Interpolator;
use crate::plan::Step;
use crate::python::Repr;
use crate::variables::{weigh, weigh_text, within_limit};
use crate::{Body, Cancel, Outcome, Status, StepReport, Stop, Variables};

/// How to run a plan.
#[derive(Default)]
#[non_exhaustive]
pub struct Run {
    /// The variables to start with.
    pub vars: Map<String, Value>,
    /// Report each step as skipped, and run none.
    pub dry_run: bool,
    /// Go on after a step has failed.
    pub keep_going: bool,
    /// Stops the plan.
    pub cancel: Cancel,
    /// What the commands work on. It is dropped when the plan ends, however it ends.
    pub resources: Resources,
}

/// Things that packs share between their commands, found by type.
#[derive(Default)]
pub struct Resources(Vec<Box<dyn Any + Send>>);

impl Resources {
    /// Makes `resource` available to [`Context::resource`].
    pub fn add(&mut self, resource: impl Any + Send) {
        self.0.push(Box::new(resource));
    }
}

/// How one pass of a loop ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// At its last step, or by [`Stop::Continue`].
    Completed,
    /// By [`Stop::Break`].
    Broken,
}

/// A running plan.
pub struct Context<'a> {
    run: Run,
    variables: Variables,
    report: &'a mut dyn FnMut(StepReport),
    /// Those of the step that is running.
    bodies: &'a [Vec<Step<'a>>],
    loops: usize,
    first_failure: Option<String>,
}

impl<'a> Context<'a> {
    pub(crate) fn run_plan(steps: &'a [Step<'a>], mut run: Run, report: &'a mut dyn FnMut(StepReport)) -> Outcome {
        let mut variables = Variables::default();
        for (name, value) in std::mem::take(&mut run.vars) {
            if let Err(Stop::Failed(why)) = variables.set(&name, value) {
                return Outcome::aborted(why);
            }
        }
        let mut context = Self { run, variables, report, bodies: &[], loops: 0, first_failure: None };
        if context.run.dry_run {
            context.skip(steps);
        } else if context.run_steps(steps, |_, _| Ok(())) == Err(Stop::Cancelled) {
            context.first_failure = Some("the plan was cancelled".to_owned());
        }
        Outcome {
            ok: context.first_failure.is_none(),
            vars: context.variables.into_map(),
            error: context.first_failure,
        }
    }

    /// The plan's variables.
    pub fn variables(&mut self) -> &mut Variables {
        &mut self.variables
    }

    /// The resource of this type.
    pub fn resource<T: Any>(&mut self) -> Result<&mut T, Stop> {
        let found = self.run.resources.0.iter_mut().find_map(|resource| resource.downcast_mut());
        found.ok_or_else(|| Stop::Failed("this command is not available here".to_owned()))
    }

    /// Sleeps, unless the plan is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stop> {
        if self.run.cancel.wait(duration) { Err(Stop::Cancelled) } else { Ok(()) }
    }

    /// A command that can take long calls this often.
    pub fn check_cancelled(&self) -> Result<(), Stop> {
        self.sleep(Duration::ZERO)
    }

    /// Runs a body of the present step. Returns its record, an object from `execute: STEP` to each step's value, or
    /// null if it has no steps.
    pub fn run_body(&mut self, body: Body) -> Result<Value, Stop> {
        let (mut record, mut repeats, mut weight) = (Map::new(), std::collections::HashMap::new(), 0);
        self.run_steps(self.steps_of(body), |step, value| {
            let key = format!("execute: {}", Repr(&step.to_json()));
            weight = within_limit(weight + weigh_text(&key) + weigh(value)?)?;
            let count: usize = *repeats.entry(key.clone()).and_modify(|count| *count += 1).or_insert(1);
            record.insert(if count > 1 { format!("{key} #{count}") } else { key }, value.clone());
            Ok(())
        })?;
        Ok(if record.is_empty() { Value::Null } else { record.into() })
    }

    /// Runs a body of the present step as one pass of a loop.
    pub fn run_pass(&mut self, body: Body) -> Result<Pass, Stop> {
        self.check_cancelled()?;
        self.loops += 1;
        let ended = self.run_steps(self.steps_of(body), |_, _| Ok(()));
        self.loops -= 1;
        match ended {
            Ok(()) | Err(Stop::Continue) => Ok(Pass::Completed),
            Err(Stop::Break) => Ok(Pass::Broken),
            Err(stop) => Err(stop),
        }
    }

    fn steps_of(&self, body: Body) -> &'a [Step<'a>] {
        body.0.and_then(|index| self.bodies.get(index)).map_or(&[], Vec::as_slice)
    }

    fn run_steps(
        &mut self,
        steps: &'a [Step<'a>],
        mut keep: impl FnMut(&Step<'_>, &Value) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        for (index, step) in steps.iter().enumerate() {
            self.check_cancelled().inspect_err(|_| self.skip(&steps[index..]))?;
            let started = Instant::now();
            let result =
                self.run_step(step).and_then(|value| weigh(&value).and_then(|_| keep(step, &value)).map(|()| value));
            let stop = result.as_ref().err().cloned();
            self.conclude(step, result, started.elapsed());
            let stop = match stop {
                None => continue,
                Some(Stop::Failed(_)) if self.run.keep_going => continue,
                Some(Stop::Failed(_)) => Stop::Failed(format!("step {} failed", step.path)),
                Some(Stop::Cancelled) => Stop::Cancelled,
                Some(jump) => return Err(jump),
            };
            self.skip(&steps[index + 1..]);
            return Err(stop);
        }
        Ok(())
    }

    fn run_step(&mut self, step: &'a Step<'a>) -> Result<Value, Stop> {
        let mut resolved = None;
        if step.has_placeholder {
            let mut interpolator = Interpolator::new(&self.variables);
            resolved.insert(step.arguments.clone()).values_mut().try_for_each(|value| interpolator.apply(value))?;
        }
        let outer = std::mem::replace(&mut self.bodies, &step.bodies);
        let result = (step.command.run)(resolved.as_ref().unwrap_or(&step.arguments), self);
        self.bodies = outer;
        match result {
            Err(Stop::Break | Stop::Continue) if self.loops == 0 => {
                Err(Stop::Failed("there is no loop around this step; move it into a loop's body".to_owned()))
            }
            other => other,
        }
    }

    fn conclude(&mut self, step: &Step<'_>, result: Result<Value, Stop>, took: Duration) {
        let (status, value, error) = match result {
            Ok(value) => (Status::Ok, value, None),
            Err(Stop::Break | Stop::Continue) => (Status::Ok, Value::Null, None),
            Err(Stop::Cancelled) => (Status::Failed, Value::Null, Some("cancelled".to_owned())),
            // A cause may quote a value of any size.
            Err(Stop::Failed(why)) => (Status::Failed, Value::Null, Some(format!("{why:.2000}"))),
        };
        if let (Some(why), None) = (&error, &self.first_failure) {
            self.first_failure = Some(format!("step {} ({}) failed: {why}", step.path, step.command.name));
        }
        let ms = took.as_micros() as f64 / 1000.0;
        (self.report)(StepReport { status, value, error, ms, ..skipped(step) });
    }

    /// Reports steps that will not run. A dry run shows their bodies too, as nothing else will.
    fn skip(&mut self, steps: &[Step<'_>]) {
        for step in steps {
            if self.run.dry_run {
                step.bodies.iter().for_each(|body| self.skip(body));
            }
            (self.report)(skipped(step));
        }
    }
}

fn skipped(step: &Step<'_>) -> StepReport {
    let (path, command) = (step.path.clone(), step.command.name.to_owned());
    StepReport { path, command, status: Status::Skipped, value: Value::Null, error: None, ms: 0.0 }
}
