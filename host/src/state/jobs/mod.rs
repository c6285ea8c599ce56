//! Jobs: plans that the running host starts by itself.

mod changes;
mod command;
mod duties;
mod duty_commands;
mod runner;
mod scheduler;
mod trigger;
mod watch;

use std::collections::BTreeMap;
use std::path::PathBuf;

pub use command::{JobCommand, execute};
pub use duties::Duties;
pub use duty_commands::register;
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::Permissions;
pub use scheduler::Scheduler;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
pub use trigger::Trigger;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// It is read anew for each run.
    pub plan: PathBuf,
    /// Where the plan's relative paths start.
    folder: PathBuf,
    pub trigger: Trigger,
    vars: Map<String, Value>,
    permissions: Permissions,
    keep_going: bool,
    timeout_seconds: Option<f64>,
    /// Whether it pauses itself after a run.
    pub is_once: bool,
    pub is_paused: bool,
    /// In seconds since 1970.
    added_at: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct Jobs {
    jobs: BTreeMap<String, Job>,
}

fn store(home: &Home) -> Store<Jobs> {
    home.store("jobs.json", 1)
}

pub fn load(home: &Home) -> Result<BTreeMap<String, Job>, StoreError> {
    Ok(store(home).load()?.unwrap_or_default().jobs)
}

fn update(home: &Home, change: impl FnOnce(&mut BTreeMap<String, Job>)) -> Result<(), StoreError> {
    let changed = |all: Option<Jobs>| {
        let mut all = all.unwrap_or_default();
        change(&mut all.jobs);
        all
    };
    store(home).update(changed).map(drop)
}

fn seconds(time: jiff::Timestamp) -> f64 {
    time.as_duration().as_secs_f64()
}

fn time(seconds: f64) -> Option<jiff::Timestamp> {
    jiff::Timestamp::from_duration(jiff::SignedDuration::try_from_secs_f64(seconds).ok()?).ok()
}
