//! Runs steps apart from their plan: in a sandbox, as a test with mocks, or after the plan has ended.

use std::sync::Arc;

use farhand_protocol::Permissions;
use serde_json::{Map, Value};

use super::Context;
use super::command::Body;
use super::plan::Plan;
use super::registry::Registry;
use super::run::Run;
use super::step::{self, Steps};
use crate::description::Description;
use crate::error::{ErrorKind, Stop};
use crate::report::Outcome;
use crate::value::budget::MemoryShare;
use crate::value::secrets::Secrets;
use crate::value::size::{heap_size_of_fields, json_size};

/// A callback that sees each command with its arguments. If it returns a result, the command does not run.
pub type CommandMock = dyn Fn(&Description, &Map<String, Value>) -> Option<Result<Value, Stop>> + Send + Sync;

/// The largest JSON size of detached steps and their variables together.
const MAX_DETACHED_SIZE: usize = 1 << 20;

impl Context<'_> {
    /// Does `work` in a sandbox: only the commands in `allowed` can run in it, at any depth, and no placeholder reaches
    /// the environment or a secret.
    pub fn sandboxed<T>(&mut self, allowed: Arc<[String]>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer_allowed = self.scope.allowed_commands.replace(allowed);
        let outer_loop_depth = std::mem::take(&mut self.scope.loop_depth);

        let result = work(self);

        self.scope.allowed_commands = outer_allowed;
        self.scope.loop_depth = outer_loop_depth;
        result
    }

    /// Does `work` under `mock`, with copies of the variables and resources that are dropped afterwards.
    pub fn isolated<T>(&mut self, mock: Arc<CommandMock>, work: impl FnOnce(&mut Self) -> T) -> T {
        let variables = self.variables.branch();
        let resources = self.resources.branch();
        let outer_variables = std::mem::replace(&mut self.variables, variables);
        let outer_resources = std::mem::replace(self.resources, resources);
        let outer_mock = self.scope.mock.replace(mock);
        let outer_loop_depth = std::mem::take(&mut self.scope.loop_depth);

        let result = work(self);

        self.variables = outer_variables;
        *self.resources = outer_resources;
        self.scope.mock = outer_mock;
        self.scope.loop_depth = outer_loop_depth;
        result
    }

    /// Takes a body out of the current step, so that it can run after the plan has ended.
    pub fn detach(&self, body: Body) -> Result<DetachedSteps, Stop> {
        if self.scope.allowed_commands.is_some() {
            let message = "a plugin may leave no steps behind; do this in a plan";
            return Err(self.fail(ErrorKind::PermissionDenied, message));
        }

        let steps = self.steps_of(body);
        let steps_size = self.check_limit(json_size(&step::to_json(&steps)))?;
        if self.variables.total_size() + steps_size > MAX_DETACHED_SIZE {
            let message = "its steps and the plan's variables exceed 1 MiB; use AC_execute_files";
            return Err(self.fail(ErrorKind::LimitExceeded, message));
        }

        let vars = self.variables.to_map();
        let secrets = &self.shared.state.secrets;
        let share = self.hold(heap_size_of_fields(&vars) + secrets.heap_size())?;
        Ok(DetachedSteps {
            steps,
            vars,
            secrets: secrets.clone(),
            _share: Arc::new(share),
        })
    }
}

/// Steps that have been taken out of a plan, with the plan's variables as they were then.
#[derive(Clone)]
pub struct DetachedSteps {
    steps: Steps,
    vars: Map<String, Value>,
    secrets: Secrets,
    _share: Arc<MemoryShare>,
}

impl DetachedSteps {
    /// How many steps there are, not counting those within others.
    pub fn count(&self) -> usize {
        self.steps.len()
    }

    /// The permissions that the steps need, as far as that shows in how they are written.
    pub fn needs(&self) -> Permissions {
        let mut needs = Vec::new();
        step::visit_all(&self.steps, &mut |step| needs.extend(step.needs.iter()));
        needs.into_iter().collect()
    }

    /// Runs the steps as a plan. The variables of `run` override those that were saved with them.
    pub fn run(&self, registry: &Registry, permissions: Permissions, mut run: Run) -> Outcome {
        let overrides = std::mem::replace(&mut run.vars, self.vars.clone());
        run.vars.extend(overrides);
        run.state.secrets = self.secrets.clone();

        let plan = Plan {
            steps: self.steps.clone(),
            registry,
            permissions,
            keeps_going: false,
        };
        plan.run(run, &mut drop)
    }
}
