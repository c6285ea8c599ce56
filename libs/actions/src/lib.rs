//! The plan engine: it parses, validates and runs plans, and reports their steps. It knows no command by name.
//!
//! A plan is a JSON list of steps, such as `[["greet", {"name": "Ann"}, {"save_as": "greeting"}]]`.
//!
//! # The order of calls
//!
//! 1. Declare each command as a struct that implements [`Command`]. Its fields are its parameters, and its doc
//!    comments are its help. The [`mod@reference`] and the tools of [`mcp`] come from the same declarations.
//! 2. Add the commands to a [`Registry`]. A program needs only one.
//! 3. Call [`Plan::parse`] with the plan's text and the caller's permissions. It checks every step before any runs,
//!    and returns a [`PlanError`] if one is invalid or forbidden.
//! 4. Fill in a [`Run`]: the variables to start with, the [`Resources`] that the commands use, and a time limit. To
//!    cancel from another thread, keep a clone of its [`Cancel`].
//! 5. Call [`Plan::run`]. It blocks the calling thread, and passes a [`StepReport`] to your callback as each step
//!    ends. Each command receives a [`Context`], through which it reaches variables and resources, and runs steps.
//! 6. Read the [`Outcome`]. If it is not ok, show `error` to people, and match on `error_kind`, an [`ErrorKind`].
//!
//! This program is `examples/run_plan.rs`:
//!
//! ```
#![doc = include_str!("../examples/run_plan.rs")]
//! ```
//!
//! # Inside the crate
//!
//! Each module imports only those above it.
//!
//! | Module | Holds |
//! |---|---|
//! | `error` | [`Stop`], [`PlanError`], [`ErrorKind`], and the hints in their messages |
//! | `value` | JSON values: their sizes, the memory budget, variables and secrets |
//! | `syntax`, [`template`] | A plan's text: its JSON dialect, code fences and placeholders |
//! | `description`, `report`, `events` | What callers are told about commands and about runs |
//! | `interpreter` | Commands, validation and execution |
//! | [`mcp`], [`mod@reference`], [`terminal`] | Front ends: MCP tools, manuals and schemas, and the `run` subcommand |

mod cancel;
mod deprecated;
mod description;
mod error;
mod events;
mod interpreter;
pub mod markup;
pub mod mcp;
pub mod reference;
mod report;
mod syntax;
pub mod template;
pub mod terminal;
mod value;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use cancel::Cancel;
#[allow(deprecated)]
pub use deprecated::{ALLOW_IT, Pass, PlanNews, Routine, SET_IT, Share, StandIn, weigh};
pub use description::Description;
pub use error::hints::{ALLOW_PERMISSION_HINT, SET_VARIABLE_HINT};
pub use error::{ErrorKind, PlanError, Stop};
pub use events::{Observer, PlanEnding, PlanEvent};
pub use interpreter::{
    Body, Branch, BranchEnd, Command, CommandMock, CommandUsage, Context, Declaration, DetachedSteps, IterationEnd,
    JournalEntry, Nested, Plan, Provider, Registry, Resources, Run, Vault,
};
pub use report::{NextStep, Outcome, Status, StepReport};
pub use syntax::{MAX_PLAN_BYTES, check_syntax, read_json, reading_cost, without_fence};
pub use value::budget::MemoryShare;
pub use value::python::python_text;
pub use value::size::json_size;
pub use value::variables::Variables;

/// Locks `mutex`, even if a thread panicked while it held the lock.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
