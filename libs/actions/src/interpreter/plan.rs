//! A plan that has been read and checked.

mod arguments;
mod step;
mod syntax;
mod validate;

pub(crate) use arguments::nearest;
use farhand_protocol::{Permission, Permissions};
use serde_json::Value;
pub(crate) use step::{Step, Steps};
pub use syntax::reading_cost;
pub(crate) use validate::Validator;

use crate::record::Record;
use crate::{ErrorKind, Outcome, Registry, Run, StepReport, context};

/// The remedy for a permission that is lacking.
pub const ALLOW_PERMISSION_HINT: &str = "add it to the host's --allow list";

/// The largest plan, as UTF-8.
pub const MAX_PLAN_BYTES: usize = 8 << 20;

/// Steps that are all known, well formed and permitted.
pub struct Plan<'r> {
    pub(crate) steps: Steps,
    pub(crate) registry: &'r Registry,
    pub(crate) permissions: Permissions,
    /// Whether it stands under AutoControl's key, whose users expect a plan to go on after a failure.
    pub(crate) keeps_going: bool,
}

/// Why a plan will not be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// It is wrong in this way, at this place.
    #[error("{0}")]
    Invalid(String),
    /// A step needs a permission that the caller lacks.
    #[error("{place} needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}")]
    Forbidden {
        /// The first such step.
        place: String,
        /// What it needs.
        permission: Permission,
    },
}

impl PlanError {
    /// The kind that callers can match on.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(_) => ErrorKind::InvalidPlan,
            Self::Forbidden { .. } => ErrorKind::PermissionDenied,
        }
    }
}

impl From<PlanError> for Outcome {
    fn from(error: PlanError) -> Self {
        Self::failed(error.kind(), error)
    }
}

/// Checks what can be checked without knowing the commands: that `source` is JSON that holds a list of steps.
pub fn check_syntax(source: &str) -> Result<(), PlanError> {
    syntax::parse(&syntax::unfenced(source)?).map(drop)
}

/// Reads any JSON as plans are read: comments, trailing commas and a Markdown fence are allowed, and an error gives the
/// line and a remedy.
pub fn read_json(source: &str) -> Result<Value, String> {
    let source = syntax::unfenced(source).map_err(|error| error.to_string())?;
    let root = syntax::document(&source).map_err(|error| error.to_string())?;
    root.map(Value::from)
        .ok_or_else(|| "it is empty; it must be JSON".to_owned())
}

impl<'r> Plan<'r> {
    /// Reads a plan and checks all of it, nested bodies included.
    pub fn parse(source: &str, registry: &'r Registry, permissions: Permissions) -> Result<Self, PlanError> {
        let (steps, keeps_going) = Validator::new(registry, permissions, registry.budget.open_for_reading())
            .plan(source, "")
            .map_err(|error| match error {
                // It may quote a value of any size. A nested plan's error is cut only once its secrets are hidden.
                PlanError::Invalid(why) => PlanError::Invalid(format!("{why:.600}")),
                other => other,
            })?;

        Ok(Self {
            steps,
            registry,
            permissions,
            keeps_going,
        })
    }

    /// The same plan, which goes on after a failure only if its [`Run`] says so, whatever key it stands under.
    pub fn without_keeping_going(self) -> Self {
        Self {
            keeps_going: false,
            ..self
        }
    }

    /// The first hundred names in a plan that are no command's.
    pub fn unknown_commands(source: &str, registry: &Registry) -> Vec<String> {
        let mut validator = Validator::new(registry, Permissions::all(), registry.budget.open_for_reading());
        validator.unknown = Some(Vec::new());
        let _ = validator.plan(source, "");
        validator.unknown.unwrap_or_default()
    }

    /// Runs it on this thread, and calls `report` as each step ends.
    pub fn run(&self, mut run: Run, report: &mut dyn FnMut(StepReport)) -> Outcome {
        let error = context::run_plan(self, &mut run, report, None);
        let vars = std::mem::take(&mut run.vars);
        run.outcome(vars, error)
    }

    /// The same, but `run` is kept with its variables, macros and resources, so that another plan can go on from there.
    pub fn resume(&self, run: &mut Run, report: &mut dyn FnMut(StepReport)) -> Outcome {
        let error = context::run_plan(self, run, report, None);
        run.outcome(run.vars.clone(), error)
    }

    /// Runs it, and gives its steps' values in AutoControl's form: an object from `execute: STEP` to each value.
    pub fn record(&self, run: &mut Run) -> (Outcome, Value) {
        let mut record = Record::within(run.memory.budget(self.registry));
        let error = context::run_plan(self, run, &mut drop, Some(&mut record));
        let (record, _share) = record.finish();
        (run.outcome(run.vars.clone(), error), run.memory.secrets.hide(record))
    }
}
