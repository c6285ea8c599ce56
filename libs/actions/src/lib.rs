//! The plan engine: parse, validate, run, report. It knows no command by name.
//!
//! A pack declares each [`Command`] once and adds it to a [`Registry`]. [`Plan::parse`] checks a whole plan against
//! the registry and the caller's permissions before anything runs; [`Plan::run`] then reports each step as it ends.
//! The [`reference`] and the tools of [`mcp`] come from the same declarations.

mod advice;
mod budget;
mod cancel;
mod command;
mod context;
mod declaration;
mod fence;
mod interpolate;
mod journal;
pub mod markup;
pub mod mcp;
mod events;
mod plan;
mod python;
mod record;
pub mod reference;
mod registry;
mod report;
mod run;
mod secrets;
mod size;
pub mod template;
pub mod terminal;
mod variables;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use advice::SET_IT;
pub use budget::Share;
pub use cancel::Cancel;
pub use command::{Body, Command, Nested, Stop};
pub use context::{Branch, BranchEnd, Context, Pass, Routine, StandIn};
pub use declaration::{Declaration, Description};
pub use fence::without_fence;
pub use journal::JournalEntry;
pub use events::{Observer, PlanEnding, PlanNews};
pub use plan::{ALLOW_IT, MAX_PLAN_BYTES, Plan, PlanError, check_syntax, read_json, reading_cost};
pub use python::python_text;
pub use registry::{Provider, Registry};
pub use report::{NextStep, Outcome, Status, StepReport};
pub use run::{Resources, Run, Vault};
pub use size::weigh;
pub use variables::Variables;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
