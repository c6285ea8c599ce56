//! The options of a run, and the state that lasts from one of its plans to the next.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Map, Value};

use super::journal::Journal;
use super::macros::{FamilyHandler, Macro};
use super::registry::Registry;
use super::resources::Resources;
use crate::cancel::Cancel;
use crate::error::RunError;
use crate::events::Observer;
use crate::report::{NextStep, Outcome};
use crate::value::budget::MemoryShare;
use crate::value::secrets::Secrets;

/// Looks up a secret by its name. An error is the rest of a sentence that begins with the secret's placeholder.
pub type Vault = dyn Fn(&str) -> Result<String, String> + Send + Sync;
pub type Stepper = dyn FnMut(&NextStep) -> bool + Send;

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
    /// Cancels the plan.
    pub cancel: Cancel,
    /// What the commands work on. It is dropped when the plan ends, however it ends.
    pub resources: Resources,
    /// How long the whole plan may take.
    pub timeout: Option<Duration>,
    /// Where `${secrets.NAME}` comes from.
    pub vault: Option<Arc<Vault>>,
    /// A callback that sees each step before it starts, and may block for as long as it likes. It returns whether it
    /// wants to see the next step too.
    pub stepper: Option<Box<Stepper>>,
    /// A callback that is told what an audit log may record about each plan.
    pub observer: Option<Arc<Observer>>,
    pub(super) state: RunState,
}

impl Run {
    /// Makes the outcome of a plan that has left `vars`, with its secrets redacted.
    pub(super) fn outcome(&self, vars: Map<String, Value>, error: Option<RunError>) -> Outcome {
        let Value::Object(vars) = self.state.secrets.redact(vars.into()) else {
            unreachable!("redacting an object gives an object")
        };

        Outcome {
            ok: error.is_none(),
            vars,
            error_kind: error.as_ref().map(|error| error.kind),
            error: error.map(|error| error.message),
        }
    }
}

/// What a plan leaves, besides its variables, to the next plan of the same [`Run`].
#[derive(Default)]
pub struct RunState {
    pub secrets: Secrets,
    pub journal: Mutex<Journal>,
    pub macros: Mutex<BTreeMap<String, Arc<Macro>>>,
    /// The handler of each family of commands, by its prefix.
    pub families: Mutex<BTreeMap<String, Arc<FamilyHandler>>>,
    budget: Option<MemoryShare>,
    /// The memory of the variables while no plan is running.
    pub idle_variables_share: Option<MemoryShare>,
    /// The memory of the secrets that commands have added.
    pub secret_shares: Mutex<Vec<MemoryShare>>,
}

impl RunState {
    /// Returns an empty share of the one budget that all plans of this run have.
    pub fn empty_share(&mut self, registry: &Registry) -> MemoryShare {
        let budget = self.budget.get_or_insert_with(|| registry.budget.open_for_running());
        budget.sibling()
    }
}
