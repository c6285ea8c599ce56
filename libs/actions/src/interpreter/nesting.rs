//! Validates and runs steps that become known only at run time: nested plans, and the calls that plugins make.
//!
//! They all run with the permissions of the plan's caller.

use std::sync::Arc;

use serde_json::Value;

use super::Context;
use super::command::{Body, Nested};
use super::step::Steps;
use super::validate::{ValidatedPlan, Validator};
use crate::error::Stop;
use crate::lock;

impl<'a> Context<'a> {
    /// Checks the plan in `source` as any other is checked. `origin` names it in an error.
    pub fn check_plan(&self, source: &str, origin: &str) -> Result<(), Stop> {
        self.validate_nested(source, origin, "plan")?;
        Ok(())
    }

    /// Checks and runs the plan in `source`, and returns its record. `origin` names it in an error, and `label`
    /// becomes part of the paths of its steps.
    pub fn run_plan(&mut self, source: &str, origin: &str, label: &str) -> Result<Value, Stop> {
        let plan = self.validate_nested(source, origin, label)?;
        let keep_going = plan.is_autocontrol.then_some(true);

        let had_failed = self.first_failure.is_some();
        let result = self.run_with_keep_going(&plan.steps, keep_going);
        if !had_failed && let Some(failure) = &mut self.first_failure {
            failure.message = format!("{origin}: {}", failure.message);
        }
        result
    }

    /// Runs a plan that the current step holds, and returns its record. Unless `keep_going` is given, it goes on after
    /// a failure if the plan around it would.
    pub fn run_nested(&mut self, plan: &Nested, keep_going: Option<bool>, dry_run: bool) -> Result<Value, Stop> {
        const ORIGIN: &str = "the nested plan";

        let steps = match &plan.0 {
            Value::Number(index) => self.steps_of(Body(index.as_u64().map(|index| index as usize))),
            Value::String(source) => self.validate_nested(source, ORIGIN, "plan")?.steps,
            other => self.validate_nested(&other.to_string(), ORIGIN, "plan")?.steps,
        };
        if !dry_run {
            return self.run_with_keep_going(&steps, keep_going);
        }

        let mut record = self.new_record();
        self.dry_run(&steps, Some(&mut record))?;
        Ok(self.finish_record(record))
    }

    /// Runs one command as part of the current step, with arguments as a step would have them. They are data: a
    /// placeholder in them stays as it is, unless it is in a step that they hold.
    pub fn call(&mut self, name: &str, arguments: &Value) -> Result<Value, Stop> {
        let path = format!("{}.{name:.80}", self.current_path());
        let mut validator = self.new_validator();
        validator.command_cache = std::mem::take(&mut self.command_cache);
        let validated = validator.validate_call(name, arguments, path);
        self.command_cache = std::mem::take(&mut validator.command_cache);
        // This gives back the memory of the syntax tree before the command runs.
        drop(validator);

        let step = Arc::new(validated.map_err(|error| self.fail(error.kind(), error))?);
        let arguments = self.resolve_arguments(&step)?;
        self.execute(&step, arguments)
    }

    fn run_with_keep_going(&mut self, steps: &Steps, keep_going: Option<bool>) -> Result<Value, Stop> {
        let Some(keep_going) = keep_going else {
            return self.run_and_record(steps);
        };

        let outer_keeps_going = std::mem::replace(&mut self.scope.keeps_going, keep_going);
        let result = self.run_and_record(steps);

        // An assertion that has failed in the nested plan ends the outer plan too.
        let was_stopped = keep_going && !self.scope.keeps_going;
        self.scope.keeps_going = outer_keeps_going && !was_stopped;
        result
    }

    fn validate_nested(&self, source: &str, origin: &str, label: &str) -> Result<ValidatedPlan, Stop> {
        let mut validator = self.new_validator();
        validator.family_prefixes = lock(&self.shared.state.families).keys().cloned().collect();

        let path_prefix = format!("{}.{label}.", self.current_path());
        validator
            .validate_plan(source, &path_prefix)
            .map_err(|error| self.fail(error.kind(), format_args!("{origin}: {error}")))
    }

    fn new_validator(&self) -> Validator<'a> {
        let shared = self.shared;
        Validator::new(shared.registry, shared.permissions, shared.budget.sibling())
    }

    fn current_path(&self) -> &str {
        self.scope.step.as_ref().map_or("", |step| &step.path)
    }
}
