//! Background tasks: the watchers, schedules and monitors that plans start.
//!
//! They outlive the plan that starts them. Unlike jobs they are not stored, so they end with this process.

mod commands;
mod tasks;

pub use commands::register;
pub use tasks::BackgroundTasks;
