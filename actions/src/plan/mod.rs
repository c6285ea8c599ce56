//! A plan that has been read and checked.

mod syntax;
mod validate;

use farhand_protocol::{Permission, Permissions};
use serde_json::Value;

use crate::command::{Arguments, Declaration};
use crate::{Context, Outcome, Registry, Run, StepReport};

/// The largest plan, as UTF-8.
pub const MAX_PLAN_BYTES: usize = 8 << 20;

/// Steps that are all known, well formed and permitted.
pub struct Plan<'r> {
    steps: Vec<Step<'r>>,
}

/// Why a plan will not be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// It is wrong in this way, at this place.
    #[error("{0}")]
    Invalid(String),
    /// A step needs a permission that the caller lacks.
    #[error("{place} needs the `{permission}` permission; add it to the host's --allow list")]
    Forbidden {
        /// The first such step.
        place: String,
        /// What it needs.
        permission: Permission,
    },
}

/// Checks what can be checked without knowing the commands: that `source` is JSON that holds a list of steps.
pub fn check_syntax(source: &str) -> Result<(), PlanError> {
    syntax::parse(source).map(drop)
}

impl<'r> Plan<'r> {
    /// Reads a plan and checks all of it, nested bodies included.
    pub fn parse(source: &str, registry: &'r Registry, permissions: Permissions) -> Result<Self, PlanError> {
        let steps = syntax::parse(source)?;
        validate::Validator::new(source, registry, permissions).plan(steps).map(|steps| Self { steps })
    }

    /// Runs it on this thread, and calls `report` as each step ends.
    pub fn run(&self, run: Run, report: &mut dyn FnMut(StepReport)) -> Outcome {
        Context::run_plan(&self.steps, run, report)
    }
}

pub(crate) struct Step<'r> {
    pub path: String,
    pub command: &'r Declaration,
    /// By name, in the order written. An argument that holds steps has an index into `bodies` instead.
    pub arguments: Arguments,
    pub bodies: Vec<Vec<Step<'r>>>,
    pub shape: Shape,
    pub has_placeholder: bool,
}

/// How a step's arguments were written.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Bare,
    Named,
    Positional,
}

impl Step<'_> {
    /// The step as it was written.
    pub fn to_json(&self) -> Value {
        let arguments = self.arguments.iter().map(|(name, value)| {
            let holds_steps = self.command.parameters.iter().any(|p| p.holds_steps && p.name == *name);
            let body = value.as_u64().filter(|_| holds_steps).map(|index| &self.bodies[index as usize]);
            (name.clone(), body.map_or_else(|| value.clone(), |steps| steps.iter().map(Self::to_json).collect()))
        });
        let arguments = match self.shape {
            Shape::Bare => None,
            Shape::Named => Some(Value::Object(arguments.collect())),
            Shape::Positional => Some(arguments.map(|(_, value)| value).collect()),
        };
        [self.command.name.into()].into_iter().chain(arguments).collect()
    }
}
