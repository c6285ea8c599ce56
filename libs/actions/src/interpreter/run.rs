//! How to run a plan, and what its commands work on.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value};

use crate::context::Memory;
use crate::{Cancel, NextStep, Observer, Outcome};

/// Gives a secret by its name, or the rest of a sentence that begins with its placeholder and says why not.
pub type Vault = dyn Fn(&str) -> Result<String, String> + Send + Sync;
pub(crate) type Stepper = dyn FnMut(&NextStep) -> bool + Send;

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
    /// How long the whole plan may take.
    pub timeout: Option<Duration>,
    /// Where `${secrets.NAME}` comes from.
    pub vault: Option<Arc<Vault>>,
    /// Is told of each step before it starts, and may hold it up for as long as it likes. It returns whether it is to be
    /// told of the next one.
    pub stepper: Option<Box<Stepper>>,
    /// Is told what may be logged of each plan.
    pub observer: Option<Arc<Observer>>,
    pub(crate) memory: Memory,
}

impl Run {
    /// The outcome of a plan that has left `vars`, without its secrets.
    pub(crate) fn outcome(&self, vars: Map<String, Value>, error: Option<String>) -> Outcome {
        let Value::Object(vars) = self.memory.secrets.hide(vars.into()) else {
            unreachable!("it is an object")
        };

        Outcome {
            ok: error.is_none(),
            vars,
            error_kind: error.as_ref().map(|_| crate::ErrorKind::StepFailed),
            error,
        }
    }
}

/// Things that packs share between their commands, found by type.
#[derive(Default)]
pub struct Resources(Vec<(Resource, Option<Copier>)>);

type Resource = Box<dyn Any + Send>;
type Copier = fn(&dyn Any) -> Option<Resource>;

impl Resources {
    /// Makes `resource` available to [`crate::Context::resource`], except in steps that run beside others.
    pub fn add(&mut self, resource: impl Any + Send) {
        self.0.push((Box::new(resource), None));
    }

    /// The same, but steps that run beside others get a clone.
    pub fn share<T: Any + Send + Clone>(&mut self, resource: T) {
        self.0.push((
            Box::new(resource),
            Some(|it| Some(Box::new(it.downcast_ref::<T>()?.clone()))),
        ));
    }

    pub(crate) fn find<T: Any>(&mut self) -> Option<&mut T> {
        self.0.iter_mut().find_map(|(resource, _)| resource.downcast_mut())
    }

    pub(crate) fn branch(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter_map(|(resource, copier)| Some(((*copier)?(&**resource)?, *copier)))
                .collect(),
        )
    }
}
