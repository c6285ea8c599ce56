//! Validates and runs plans.
//!
//! These parts are recursive: a command receives a [`Context`], through which it validates and runs more commands.
//! This file defines the context. Its methods are in the files that are named for their job.
//!
//! | Files | Job |
//! |---|---|
//! | `command`, `declaration`, `registry` | Declare commands and find them by name |
//! | `validate`, `step` | Turn a syntax tree into checked steps |
//! | `plan`, `run`, `resources` | Start a plan, and produce its outcome |
//! | `execute`, `interpolate`, `record`, `journal` | Run each step, and keep its result |
//! | `control`, `branches`, `nesting`, `macros`, `isolation` | What commands use to run other steps |
//! | `memory` | What commands use to count their memory |

mod branches;
mod command;
mod control;
mod declaration;
mod execute;
mod interpolate;
mod isolation;
mod journal;
mod macros;
mod memory;
mod nesting;
mod plan;
mod record;
mod registry;
mod resources;
mod run;
mod step;
#[cfg(test)]
mod tests;
mod usage;
mod validate;

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};
use std::time::Instant;

pub use branches::{Branch, BranchEnd};
pub use command::{Body, Command, Nested};
pub use control::IterationEnd;
pub use declaration::Declaration;
use farhand_protocol::{Permission, Permissions};
pub use isolation::{CommandMock, DetachedSteps};
pub use journal::JournalEntry;
pub use plan::Plan;
pub use registry::{Provider, Registry};
pub use resources::Resources;
pub use run::{Run, Vault};
use run::{RunState, Stepper};
use serde_json::Value;
use step::{Step, Steps};
pub use usage::CommandUsage;

use crate::cancel::Cancel;
use crate::error::hints::ALLOW_PERMISSION_HINT;
use crate::error::{ErrorKind, RunError, Stop};
use crate::events::CommandNames;
use crate::lock;
use crate::report::StepReport;
use crate::value::budget::MemoryShare;
use crate::value::variables::Variables;

/// A running plan, as a command sees it. Each branch that runs in parallel has a context of its own.
pub struct Context<'a> {
    shared: &'a Shared<'a>,
    resources: &'a mut Resources,
    /// Receives each step's report, with the memory that its value takes.
    report: &'a mut dyn FnMut(StepReport, MemoryShare),
    variables: Variables,
    scope: Scope,
    /// The first failure that nothing has caught. It becomes the plan's error.
    first_failure: Option<RunError>,
    /// The path of the first step within the current one whose failure nothing has caught.
    failed_child: Option<String>,
    /// The kind of the current step's failure. It is kept here because [`Stop::Failed`] holds only the message.
    failure_kind: Cell<Option<ErrorKind>>,
    /// The memory that is given back when the current step ends.
    step_memory: RefCell<MemoryShare>,
    /// The commands that [`Self::call`] has looked up.
    command_cache: HashMap<String, Declaration>,
}

/// What all branches of a run have in common.
struct Shared<'a> {
    registry: &'a Registry,
    permissions: Permissions,
    cancel: &'a Cancel,
    vault: Option<&'a Vault>,
    stepper: Mutex<Option<Box<Stepper>>>,
    state: &'a RunState,
    running_branches: AtomicUsize,
    budget: MemoryShare,
    commands_run: Mutex<CommandNames>,
}

/// The settings that hold for the current step and the steps within it.
#[derive(Clone, Default)]
struct Scope {
    step: Option<Arc<Step>>,
    /// How many loops enclose the step.
    loop_depth: usize,
    /// How many commands enclose the step.
    depth: usize,
    keeps_going: bool,
    /// Whether a check that answers no fails its step.
    requires_checks: bool,
    deadline: Option<Instant>,
    /// In a sandbox, the only commands that may run.
    allowed_commands: Option<Arc<[String]>>,
    mock: Option<Arc<CommandMock>>,
}

impl<'a> Context<'a> {
    fn new(
        shared: &'a Shared<'a>,
        resources: &'a mut Resources,
        report: &'a mut dyn FnMut(StepReport, MemoryShare),
        variables: Variables,
        scope: Scope,
    ) -> Self {
        Self {
            shared,
            resources,
            report,
            variables,
            scope,
            first_failure: None,
            failed_child: None,
            failure_kind: Cell::new(None),
            step_memory: RefCell::new(shared.budget.sibling()),
            command_cache: HashMap::new(),
        }
    }

    /// The plan's variables.
    pub fn variables(&mut self) -> &mut Variables {
        &mut self.variables
    }

    /// The resource of this type. It fails if the plan was given none.
    pub fn resource<T: Any>(&mut self) -> Result<&mut T, Stop> {
        self.resources
            .find()
            .ok_or_else(|| Stop::because("this command is not available here"))
    }

    /// The commands that the plan was checked against.
    pub fn registry(&self) -> &'a Registry {
        self.shared.registry
    }

    /// The permissions of the plan's caller.
    pub fn permissions(&self) -> Permissions {
        self.shared.permissions
    }

    /// Fails unless the caller has `permission`. A command calls this for a need that shows only at run time.
    pub fn require(&self, permission: Permission) -> Result<(), Stop> {
        if self.shared.permissions.contains(permission) {
            return Ok(());
        }

        let message = format!("this needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}");
        Err(self.fail(ErrorKind::PermissionDenied, message))
    }

    /// Makes a failure of this kind, for the command to return. `message` gives the cause and the remedy.
    ///
    /// The kind is noted for the current step, so it survives if the command rewords the message on the way out.
    pub fn fail(&self, kind: ErrorKind, message: impl Display) -> Stop {
        self.failure_kind.set(Some(kind));
        Stop::because(message)
    }

    /// Takes the kind that was noted for the current step's failure.
    fn take_failure_kind(&self) -> ErrorKind {
        self.failure_kind.take().unwrap_or(ErrorKind::StepFailed)
    }

    /// Redacts `secret` from everything that the plan reports from now on.
    pub fn add_secret(&self, secret: &str) {
        let state = self.shared.state;
        let mut shares = lock(&state.secret_shares);
        let size_before = state.secrets.heap_size();
        state.secrets.add(secret);

        let added = state.secrets.heap_size() - size_before;
        if added > 0 {
            let mut share = self.shared.budget.sibling();
            share.grow_unchecked(added);
            shares.push(share);
        }
    }

    /// Redacts the plan's secrets from `value`. A command calls this before it writes a value somewhere.
    pub fn hide(&self, value: Value) -> Value {
        self.shared.state.secrets.redact(value)
    }

    /// Turns the journal on or off.
    pub fn keep_journal(&mut self, is_on: bool) {
        lock(&self.shared.state.journal).is_on = is_on;
    }

    /// The steps that have ended while the journal was on.
    pub fn journal(&self) -> Result<Vec<JournalEntry>, Stop> {
        let entries = lock(&self.shared.state.journal).entries(&mut self.step_memory.borrow_mut());
        self.check_limit(entries)
    }

    /// The steps in a body of the current step.
    fn steps_of(&self, body: Body) -> Steps {
        match (&self.scope.step, body.0) {
            (Some(step), Some(index)) => step.bodies.get(index).cloned().unwrap_or_default(),
            _ => Steps::default(),
        }
    }
}
