//! Transfers that have a name, by which a step beside them can watch or cancel them.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use farhand_actions::Stop;
use farhand_pack::{Call, fail, lock};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Pack, State};

const MAX_TRANSFERS: usize = 1000;

pub fn register(pack: &mut Pack) {
    pack.add("FA_progress_list", &[], list)
        .add("FA_progress_cancel", &[], cancel)
        .add("FA_progress_clear", &[], clear);
}

#[derive(Default)]
pub struct Transfers(Mutex<BTreeMap<String, Arc<Mutex<Progress>>>>);

#[derive(Serialize)]
pub struct Progress {
    name: String,
    pub total: Option<u64>,
    pub transferred: u64,
    status: &'static str,
    started_at: f64,
    finished_at: Option<f64>,
}

fn now() -> f64 {
    jiff::Timestamp::now().as_duration().as_secs_f64()
}

impl Transfers {
    /// Does `work`, which counts in what it is given.
    pub fn track<T>(
        &self,
        name: Option<String>,
        work: impl FnOnce(&Mutex<Progress>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let progress = Progress {
            name: name.clone().unwrap_or_default(),
            total: None,
            transferred: 0,
            status: "running",
            started_at: now(),
            finished_at: None,
        };

        let progress = Arc::new(Mutex::new(progress));
        if let Some(name) = name {
            let mut all = lock(&self.0);
            if all.len() >= MAX_TRANSFERS || name.len() > 1024 {
                fail!("a plan keeps {MAX_TRANSFERS} transfers, with names of 1 KiB; use FA_progress_clear");
            }
            all.insert(name, progress.clone());
        }

        let result = work(&progress);
        let mut it = lock(&progress);
        it.finished_at = Some(now());
        match (&result, it.status) {
            (Err(_), "cancelled") => fail!("the transfer `{}` was cancelled by FA_progress_cancel", it.name),
            _ => it.status = if result.is_ok() { "done" } else { "error" },
        }
        result
    }
}

/// Counts what is written, and fails once that is too much or has been cancelled.
pub struct Meter<'a> {
    pub target: &'a mut dyn Write,
    pub progress: &'a Mutex<Progress>,
    pub limit: u64,
}

impl Write for Meter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut progress = lock(self.progress);
        progress.transferred += bytes.len() as u64;
        if progress.status == "cancelled" || progress.transferred > self.limit {
            return Err(io::Error::other(format!(
                "it is larger than `max_bytes`, which is {}",
                self.limit
            )));
        }

        self.target.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}

/// Returns `{name, total, transferred, status, started_at, finished_at}` for each transfer of this plan that has a
/// `progress_name`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {}

fn list(_: List, _: &Call, state: &State) -> Result<Value, Stop> {
    Ok(lock(&state.transfers.0).values().map(|it| json!(*lock(it))).collect())
}

/// Cancel such a transfer, whose step then fails. Returns whether there is one of this name.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Cancel {
    name: String,
}

fn cancel(it: Cancel, _: &Call, state: &State) -> Result<Value, Stop> {
    let found = lock(&state.transfers.0).get(&it.name).cloned();
    found
        .iter()
        .map(|it| lock(it))
        .filter(|it| it.finished_at.is_none())
        .for_each(|mut it| it.status = "cancelled");
    Ok(found.is_some().into())
}

/// Forget the transfers that have ended. Returns their number.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Clear {}

fn clear(_: Clear, _: &Call, state: &State) -> Result<Value, Stop> {
    Ok(lock(&state.transfers.0)
        .extract_if(.., |_, it| lock(it).finished_at.is_some())
        .count()
        .into())
}
