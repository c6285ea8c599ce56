//! Tracks the progress of named transfers, so that a parallel step can watch or cancel them.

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
    status: Status,
    started_at: f64,
    finished_at: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Running,
    Done,
    Error,
    Cancelled,
}

fn now() -> f64 {
    jiff::Timestamp::now().as_duration().as_secs_f64()
}

impl Transfers {
    /// Runs `work`, which updates the progress that it is given. Only a transfer with a `name` is listed.
    pub fn track<T>(
        &self,
        name: Option<String>,
        work: impl FnOnce(&Mutex<Progress>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let progress = Progress {
            name: name.clone().unwrap_or_default(),
            total: None,
            transferred: 0,
            status: Status::Running,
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

        let mut progress = lock(&progress);
        progress.finished_at = Some(now());
        if result.is_err() && progress.status == Status::Cancelled {
            fail!("the transfer `{}` was cancelled by FA_progress_cancel", progress.name);
        }
        progress.status = if result.is_ok() { Status::Done } else { Status::Error };
        result
    }
}

/// A writer that counts its bytes as progress. It fails once they exceed `limit`, or the transfer is cancelled.
pub struct ProgressWriter<'a> {
    pub target: &'a mut dyn Write,
    pub progress: &'a Mutex<Progress>,
    pub limit: u64,
}

impl Write for ProgressWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut progress = lock(self.progress);
        progress.transferred += bytes.len() as u64;
        if progress.status == Status::Cancelled || progress.transferred > self.limit {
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
    Ok(lock(&state.transfers.0)
        .values()
        .map(|progress| json!(*lock(progress)))
        .collect())
}

/// Cancel such a transfer, whose step then fails. Returns whether there is one of this name.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Cancel {
    name: String,
}

fn cancel(args: Cancel, _: &Call, state: &State) -> Result<Value, Stop> {
    let Some(transfer) = lock(&state.transfers.0).get(&args.name).cloned() else {
        return Ok(false.into());
    };

    let mut progress = lock(&transfer);
    if progress.finished_at.is_none() {
        progress.status = Status::Cancelled;
    }
    Ok(true.into())
}

/// Forget the transfers that have ended. Returns their number.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Clear {}

fn clear(_: Clear, _: &Call, state: &State) -> Result<Value, Stop> {
    let mut transfers = lock(&state.transfers.0);
    let count_before = transfers.len();
    transfers.retain(|_, progress| lock(progress).finished_at.is_none());
    Ok((count_before - transfers.len()).into())
}
