//! Steps that run apart from their plan: as a test within it, or after it has ended.

use std::sync::Arc;

use farhand_protocol::Permissions;
use serde_json::{Map, Value};

use super::Context;
use crate::plan::Steps;
use crate::secrets::Secrets;
use crate::size::{footprint_of_fields, json_size};
use crate::{Body, Description, MemoryShare, Outcome, Plan, Registry, Run, Stop};

/// Is shown each command with its arguments. If it gives a result, the command does not run.
pub type CommandMock = dyn Fn(&Description, &Map<String, Value>) -> Option<Result<Value, Stop>> + Send + Sync;

/// The most that a routine's steps and variables may weigh.
const MAX_ROUTINE: usize = 1 << 20;

/// Steps that have been taken out of a plan, with its variables as they were then.
#[derive(Clone)]
pub struct DetachedSteps {
    steps: Steps,
    vars: Map<String, Value>,
    secrets: Secrets,
    _share: Arc<MemoryShare>,
}

impl Context<'_> {
    /// Does `work` with copies of the variables and resources, which are dropped afterwards.
    pub fn isolated<T>(&mut self, stand_in: Arc<CommandMock>, work: impl FnOnce(&mut Self) -> T) -> T {
        let variables = self.variables.branch();
        let resources = self.resources.branch();
        let outer = (
            std::mem::replace(&mut self.variables, variables),
            std::mem::replace(self.resources, resources),
        );
        let scope = (
            self.scope.stand_in.replace(stand_in),
            std::mem::take(&mut self.scope.loops),
        );
        let result = work(self);
        (
            (self.variables, *self.resources),
            (self.scope.stand_in, self.scope.loops),
        ) = (outer, scope);
        result
    }

    /// Takes out a body of the present step.
    pub fn detach(&self, body: Body) -> Result<DetachedSteps, Stop> {
        if self.scope.fence.is_some() {
            return Err(Stop::because("a plugin may leave no steps behind; do this in a plan"));
        }

        let steps = self.steps_of(body);
        if self.variables.weight() + json_size(&steps.iter().map(|step| step.to_json()).collect())? > MAX_ROUTINE {
            return Err(Stop::because(
                "its steps and the plan's variables exceed 1 MiB; use AC_execute_files",
            ));
        }

        let vars = self.variables.to_map();
        let secrets = &self.shared.memory.secrets;
        let share = self.hold(footprint_of_fields(&vars) + secrets.bytes())?;
        Ok(DetachedSteps {
            steps,
            vars,
            secrets: secrets.clone(),
            _share: Arc::new(share),
        })
    }
}

impl DetachedSteps {
    /// How many steps it has, not counting those within others.
    pub fn count(&self) -> usize {
        self.steps.len()
    }

    /// What the steps need that are written in it.
    pub fn needs(&self) -> Permissions {
        fn of(steps: &Steps) -> Permissions {
            let within = steps.iter().flat_map(|step| &step.bodies).map(of);
            steps
                .iter()
                .map(|step| step.needs)
                .chain(within)
                .flat_map(|it| it.iter())
                .collect()
        }
        of(&self.steps)
    }

    /// Runs it as a plan. The variables of `run` beat its own.
    pub fn run(&self, registry: &Registry, permissions: Permissions, mut run: Run) -> Outcome {
        run.vars = self.vars.clone().into_iter().chain(run.vars).collect();
        run.memory.secrets = self.secrets.clone();
        Plan {
            steps: self.steps.clone(),
            registry,
            permissions,
            keeps_going: false,
        }
        .run(run, &mut drop)
    }
}
