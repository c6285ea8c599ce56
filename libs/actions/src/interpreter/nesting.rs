//! Steps that come from elsewhere: other plans, macros and plugins. All run with the caller's permissions.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::Context;
use crate::plan::{Steps, Validator, nearest};
use crate::size::{footprint, json_size};
use crate::{Body, MemoryShare, Nested, Stop, lock};

pub type Family = dyn Fn(&str, &Value, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync;

pub struct Macro {
    parameters: Vec<String>,
    steps: Steps,
    _share: MemoryShare,
}

/// The most macros, and the most that one may weigh.
const MAX_MACROS: usize = 256;
const MAX_MACRO_WEIGHT: usize = 1 << 20;
const MAX_FAMILIES: usize = 64;

impl Context<'_> {
    /// Checks a plan that came to light as this one ran, as any other is checked. `origin` names it in an error.
    pub fn check_plan(&self, source: &str, origin: &str) -> Result<(), Stop> {
        self.parse(source, origin, "plan").map(drop)
    }

    /// Checks and runs such a plan, and returns its record. Its steps' paths have `label` in them.
    pub fn run_plan(&mut self, source: &str, origin: &str, label: &str) -> Result<Value, Stop> {
        let (steps, is_autocontrol) = self.parse(source, origin, label)?;
        let had_failed = self.first_failure.is_some();
        let result = self.record_going(&steps, is_autocontrol.then_some(true));
        if let Some(why) = self.first_failure.as_mut().filter(|_| !had_failed) {
            *why = format!("{origin}: {why}");
        }
        result
    }

    /// Runs a plan that the present step holds, and returns its record. Unless `keep_going` is given, it goes on after
    /// a failure if the plan around it would.
    pub fn run_nested(&mut self, plan: &Nested, keep_going: Option<bool>, dry_run: bool) -> Result<Value, Stop> {
        let steps = match &plan.0 {
            Value::Number(index) => self.steps_of(Body(index.as_u64().map(|index| index as usize))),
            Value::String(source) => self.parse(source, "the nested plan", "plan")?.0,
            other => self.parse(&other.to_string(), "the nested plan", "plan")?.0,
        };
        if !dry_run {
            return self.record_going(&steps, keep_going);
        }

        let mut record = self.new_record();
        self.rehearse(&steps, Some(&mut record))?;
        Ok(self.keep_record(record))
    }

    fn record_going(&mut self, steps: &Steps, keep_going: Option<bool>) -> Result<Value, Stop> {
        let Some(keep_going) = keep_going else {
            return self.record_steps(steps);
        };

        let outer = std::mem::replace(&mut self.scope.keeps_going, keep_going);
        let result = self.record_steps(steps);

        // An assertion that has failed within still ends the plan.
        self.scope.keeps_going = outer && (self.scope.keeps_going || !keep_going);
        result
    }

    fn parse(&self, source: &str, origin: &str, label: &str) -> Result<(Steps, bool), Stop> {
        let mut validator = Validator::new(
            self.shared.registry,
            self.shared.permissions,
            self.shared.budget.sibling(),
        );
        validator
            .families
            .extend(lock(&self.shared.memory.families).keys().cloned());

        let prefix = format!("{}.{label}.", self.scope.step.as_ref().map_or("", |step| &step.path));
        validator
            .plan(source, &prefix)
            .map_err(|error| Stop::Failed(format!("{origin}: {error}")))
    }

    /// Keeps a body of the present step under a name, with the names of its parameters.
    pub fn define_macro(&mut self, name: &str, parameters: Vec<String>, body: Body) -> Result<(), Stop> {
        let steps = self.steps_of(body);
        let mut macros = lock(&self.shared.memory.macros);
        let weight = json_size(&json!([
            name,
            parameters,
            steps.iter().map(|step| step.to_json()).collect::<Value>()
        ]))?;
        if weight > MAX_MACRO_WEIGHT || macros.len() >= MAX_MACROS && !macros.contains_key(name) {
            return Err(Stop::Failed(format!(
                "the limit is {MAX_MACROS} macros of 1 MiB each; use AC_execute_files"
            )));
        }

        let share = self.hold(footprint(&json!([name, parameters])))?;
        macros.insert(
            name.to_owned(),
            Arc::new(Macro {
                parameters,
                steps,
                _share: share,
            }),
        );
        Ok(())
    }

    /// Runs a macro, and returns its record. Its parameters are variables meanwhile; one that is not given is null.
    pub fn call_macro(&mut self, name: &str, mut arguments: Map<String, Value>) -> Result<Value, Stop> {
        let macros = lock(&self.shared.memory.macros);
        let Some(found) = macros.get(name).cloned() else {
            let remedy = nearest(name, macros.keys().map(String::as_str), 3)
                .map_or("define it in an earlier step".to_owned(), |near| {
                    format!("did you mean `{near}`?")
                });
            return Err(Stop::Failed(format!("there is no macro `{name}`; {remedy}")));
        };

        drop(macros);

        let Macro { parameters, steps, .. } = &*found;
        if let Some(extra) = arguments.keys().find(|key| !parameters.contains(key)) {
            return Err(Stop::Failed(format!(
                "`{name}` has no parameter `{extra}`; it takes {parameters:?}"
            )));
        }

        let hidden: Vec<_> = parameters.iter().map(|name| self.variables.stored(name)).collect();
        let bound = parameters
            .iter()
            .try_for_each(|it| self.variables.set(it, arguments.remove(it).unwrap_or_default()));
        let result = bound.and_then(|()| self.record_steps(steps));
        for (name, old) in parameters.iter().zip(hidden) {
            match old {
                Some(old) => self.variables.store(name, old)?,
                None => self.variables.remove(name),
            }
        }
        result
    }

    /// Adds every command whose name is `family`, an underscore and more. `run` gets the rest of the name, and the
    /// arguments as they were written. The step's parameter that names the family must be marked `x-family`.
    pub fn add_family(
        &mut self,
        family: &str,
        run: impl Fn(&str, &Value, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> Result<(), Stop> {
        let mut families = lock(&self.shared.memory.families);
        if families.len() >= MAX_FAMILIES {
            return Err(Stop::Failed(format!(
                "a plan can add at most {MAX_FAMILIES} packages; add fewer"
            )));
        }

        families.insert(format!("{family}_"), Arc::new(run));
        Ok(())
    }

    pub(crate) fn call_family(&mut self, name: &str, arguments: &Value) -> Result<Value, Stop> {
        let families = lock(&self.shared.memory.families);
        let found = families
            .iter()
            .rev()
            .find_map(|(family, run)| Some((name.strip_prefix(family)?, run.clone())));
        drop(families);

        let (rest, run) =
            found.ok_or_else(|| Stop::because("its package has not been added; see the step that adds it"))?;
        run(rest, arguments, self)
    }

    /// Does `work` in a sandbox: only the commands in `allowed` can run in it, at any depth, and no placeholder reaches
    /// the environment or a secret.
    pub fn sandboxed<T>(&mut self, allowed: Arc<[String]>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.scope.fence.replace(allowed), std::mem::take(&mut self.scope.loops));
        let result = work(self);
        (self.scope.fence, self.scope.loops) = outer;
        result
    }

    /// Runs one command as part of the present step, with arguments as a step would have them. They are data: a
    /// placeholder in them stays as it is, unless it is in a step that they hold.
    pub fn call(&mut self, name: &str, arguments: &Value) -> Result<Value, Stop> {
        let mut validator = Validator::new(
            self.shared.registry,
            self.shared.permissions,
            self.shared.budget.sibling(),
        );
        validator.found = std::mem::take(&mut self.called);

        let path = format!("{}.{name:.80}", self.scope.step.as_ref().map_or("", |step| &step.path));
        let step = validator.call(name, arguments, path);
        self.called = std::mem::take(&mut validator.found);
        drop(validator);

        let step = Arc::new(step.map_err(Stop::Failed)?);
        let (arguments, share) = self.resolve(&step)?;
        self.perform(&step, arguments, share)
    }
}
