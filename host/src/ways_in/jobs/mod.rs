//! Jobs: stored plans that the running host starts by itself, when their trigger fires.

mod checks;
mod runner;
mod scheduler;
mod watch;

pub use checks::{check_room, check_trigger, parse_name};
pub use runner::{JOB_PERMISSION_HINT, JobRunner};
pub use scheduler::{Scheduler, last_run};
pub use watch::is_on_screen;
