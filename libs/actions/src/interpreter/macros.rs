//! The commands that a plan defines as it runs: macros, and families of commands that share a prefix.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::Context;
use super::command::Body;
use super::step::{self, Steps};
use crate::error::hints::{did_you_mean, nearest};
use crate::error::{ErrorKind, Stop};
use crate::lock;
use crate::value::budget::MemoryShare;
use crate::value::size::{heap_size, json_size};

const MAX_MACROS: usize = 256;
/// The largest JSON size of one macro.
const MAX_MACRO_SIZE: usize = 1 << 20;
const MAX_FAMILIES: usize = 64;

/// Steps with named parameters.
pub struct Macro {
    parameters: Vec<String>,
    steps: Steps,
    _share: MemoryShare,
}

/// Runs any command of a family. It receives the command's name without the prefix, and the arguments.
pub type FamilyHandler = dyn Fn(&str, &Value, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync;

impl Context<'_> {
    /// Saves a body of the current step under a name, with the names of its parameters.
    pub fn define_macro(&mut self, name: &str, parameters: Vec<String>, body: Body) -> Result<(), Stop> {
        let steps = self.steps_of(body);
        let size = self.check_limit(json_size(&json!([name, parameters, step::to_json(&steps)])))?;

        let mut macros = lock(&self.shared.state.macros);
        let is_full = macros.len() >= MAX_MACROS && !macros.contains_key(name);
        if size > MAX_MACRO_SIZE || is_full {
            let message = format!("the limit is {MAX_MACROS} macros of 1 MiB each; use AC_execute_files");
            return Err(self.fail(ErrorKind::LimitExceeded, message));
        }

        let share = self.hold(heap_size(&json!([name, parameters])))?;
        let definition = Macro {
            parameters,
            steps,
            _share: share,
        };
        macros.insert(name.to_owned(), Arc::new(definition));
        Ok(())
    }

    /// Runs a macro, and returns its record. Its parameters are variables meanwhile; one that is not given is null.
    pub fn call_macro(&mut self, name: &str, arguments: Map<String, Value>) -> Result<Value, Stop> {
        let definition = self.find_macro(name)?;
        let parameters = &definition.parameters;
        if let Some(unknown) = arguments.keys().find(|key| !parameters.contains(key)) {
            let message = format!("`{name}` has no parameter `{unknown}`; it takes {parameters:?}");
            return Err(self.fail(ErrorKind::InvalidPlan, message));
        }

        let shadowed: Vec<_> = parameters.iter().map(|name| self.variables.stored(name)).collect();
        let result = self.bind_and_run(&definition, arguments);

        for (name, shadowed) in parameters.iter().zip(shadowed) {
            match shadowed {
                Some(value) => {
                    let restored = self.variables.store(name, value);
                    self.check_limit(restored)?;
                }
                None => self.variables.remove(name),
            }
        }
        result
    }

    fn find_macro(&self, name: &str) -> Result<Arc<Macro>, Stop> {
        let macros = lock(&self.shared.state.macros);
        if let Some(definition) = macros.get(name) {
            return Ok(definition.clone());
        }

        let suggestion = nearest(name, macros.keys().map(String::as_str), 3);
        let remedy = did_you_mean(suggestion, "define it in an earlier step");
        Err(self.fail(ErrorKind::InvalidPlan, format!("there is no macro `{name}`; {remedy}")))
    }

    fn bind_and_run(&mut self, definition: &Macro, mut arguments: Map<String, Value>) -> Result<Value, Stop> {
        for parameter in &definition.parameters {
            self.set_variable(parameter, arguments.remove(parameter).unwrap_or_default())?;
        }
        self.run_and_record(&definition.steps)
    }

    /// Adds every command whose name is `family`, an underscore and more. `run` gets the rest of the name, and the
    /// arguments as they were written. The step's parameter that names the family must be marked `x-family`.
    pub fn add_family(
        &mut self,
        family: &str,
        run: impl Fn(&str, &Value, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> Result<(), Stop> {
        let mut families = lock(&self.shared.state.families);
        if families.len() >= MAX_FAMILIES {
            let message = format!("a plan can add at most {MAX_FAMILIES} packages; add fewer");
            return Err(self.fail(ErrorKind::LimitExceeded, message));
        }

        families.insert(format!("{family}_"), Arc::new(run));
        Ok(())
    }

    /// Runs the command `name` of the family with the longest matching prefix.
    pub(super) fn call_family(&mut self, name: &str, arguments: &Value) -> Result<Value, Stop> {
        let found = lock(&self.shared.state.families)
            .iter()
            .rev()
            .find_map(|(prefix, handler)| Some((name.strip_prefix(prefix)?, handler.clone())));

        match found {
            Some((function, handler)) => handler(function, arguments, self),
            None => Err(Stop::because(
                "its package has not been added; see the step that adds it",
            )),
        }
    }
}
