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
mod deprecated;
mod error_kind;
mod events;
mod fence;
mod interpolate;
mod journal;
pub mod markup;
pub mod mcp;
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

pub use advice::SET_VARIABLE_HINT;
pub use budget::MemoryShare;
pub use cancel::Cancel;
pub use command::{Body, Command, Nested, Stop};
pub use context::{Branch, BranchEnd, CommandMock, Context, DetachedSteps, IterationEnd};
pub use declaration::{Declaration, Description};
#[allow(deprecated)]
pub use deprecated::{ALLOW_IT, Pass, PlanNews, Routine, SET_IT, Share, StandIn, weigh};
pub use error_kind::ErrorKind;
pub use events::{Observer, PlanEnding, PlanEvent};
pub use fence::without_fence;
pub use journal::JournalEntry;
pub use plan::{ALLOW_PERMISSION_HINT, MAX_PLAN_BYTES, Plan, PlanError, check_syntax, read_json, reading_cost};
pub use python::python_text;
pub use registry::{Provider, Registry};
pub use report::{NextStep, Outcome, Status, StepReport};
pub use run::{Resources, Run, Vault};
pub use size::json_size;
pub use variables::Variables;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
