//! The stored jobs: plans that the running host starts by itself. They are in `jobs.json`.

mod trigger;

use std::collections::BTreeMap;
use std::path::PathBuf;

use farhand_protocol::Permissions;
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
pub use trigger::Trigger;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// The plan's file, which is read again for each run.
    pub plan: PathBuf,
    /// The folder where the plan's relative paths start.
    pub folder: PathBuf,
    pub trigger: Trigger,
    pub vars: Map<String, Value>,
    pub permissions: Permissions,
    pub keep_going: bool,
    pub timeout_seconds: Option<f64>,
    /// Whether the job pauses itself after one run.
    pub is_once: bool,
    pub is_paused: bool,
    /// When the job was added, in seconds since 1970.
    pub added_at: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct JobsFile {
    jobs: BTreeMap<String, Job>,
}

fn store(home: &Home) -> Store<JobsFile> {
    home.store("jobs.json", 1)
}

pub fn load(home: &Home) -> Result<BTreeMap<String, Job>, StoreError> {
    Ok(store(home).load()?.unwrap_or_default().jobs)
}

pub fn update(home: &Home, change: impl FnOnce(&mut BTreeMap<String, Job>)) -> Result<(), StoreError> {
    store(home).update(|file| {
        let mut file = file.unwrap_or_default();
        change(&mut file.jobs);
        file
    })?;
    Ok(())
}

/// Returns whether there was such a job.
pub fn remove(home: &Home, name: &str) -> Result<bool, StoreError> {
    let mut removed = None;
    update(home, |jobs| removed = jobs.remove(name))?;
    Ok(removed.is_some())
}

pub fn to_unix_seconds(time: jiff::Timestamp) -> f64 {
    time.as_duration().as_secs_f64()
}

pub fn from_unix_seconds(seconds: f64) -> Option<jiff::Timestamp> {
    let since_1970 = jiff::SignedDuration::try_from_secs_f64(seconds).ok()?;
    jiff::Timestamp::from_duration(since_1970).ok()
}
