//! The plan engine: parse, validate, run, report. It knows no command by name.
//!
//! A pack declares each [`Command`] once and adds it to a [`Registry`]. [`Plan::parse`] checks a whole plan against
//! the registry and the caller's permissions before anything runs; [`Plan::run`] then reports each step as it ends.

mod cancel;
mod command;
mod context;
mod interpolate;
mod plan;
mod python;
mod report;
pub mod terminal;
mod variables;

pub use cancel::Cancel;
pub use command::{Body, Command, Registry, Stop};
pub use context::{Context, Pass, Resources, Run};
pub use plan::{MAX_PLAN_BYTES, Plan, PlanError, check_syntax};
pub use report::{Outcome, Status, StepReport};
pub use variables::Variables;
