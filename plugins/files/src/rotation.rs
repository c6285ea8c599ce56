//! Keeps the latest backup of each day, week, month and year, and removes the rest.

use std::collections::BTreeSet;
use std::path::PathBuf;

use farhand_actions::Stop;
use farhand_pack::{Call, DirEntry, fail};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::search::name_test;
use crate::{FILES, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_rotate_backups", FILES, rotate);
}

const fn count<const N: usize>() -> usize {
    N
}

/// Of the files in a folder, keep the latest of each of so many days, weeks, months and years that have one, by the
/// time of their last change in UTC. Remove all others that fit `pattern`. Returns `{kept, deleted, dry_run}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Rotate {
    directory: PathBuf,
    /// Only files whose names fit this.
    pattern: Option<String>,
    #[serde(default = "count::<7>")]
    keep_daily: usize,
    #[serde(default = "count::<4>")]
    keep_weekly: usize,
    #[serde(default = "count::<12>")]
    keep_monthly: usize,
    #[serde(default)]
    keep_yearly: usize,
    #[serde(default)]
    dry_run: bool,
}

fn rotate(it: Rotate, call: &Call, _: &State) -> Result<Value, Stop> {
    let periods = [
        (it.keep_daily, "%F"),
        (it.keep_weekly, "%G-%V"),
        (it.keep_monthly, "%Y-%m"),
        (it.keep_yearly, "%Y"),
    ];

    if periods.iter().all(|&(count, _)| count == 0) {
        fail!("this would keep no backup at all; keep at least one");
    }

    let folder = call.disk()?.enter(&it.directory)?;
    let fits = name_test(it.pattern.as_deref())?;
    let dated = |found: DirEntry| Ok((Timestamp::try_from(found.metadata.modified()?.into_std())?, found.path));
    let backups = folder
        .list("".as_ref())?
        .into_iter()
        .filter(|found| found.metadata.is_file() && fits(found));
    let mut backups = backups.map(dated).collect::<Result<Vec<_>, Stop>>()?;
    backups.sort_by(|a, b| b.cmp(a));

    let latest = |(count, period): (usize, &'static str)| {
        let mut seen = BTreeSet::new();
        backups
            .iter()
            .filter(move |(time, _)| seen.insert(time.strftime(period).to_string()))
            .take(count)
    };

    let wanted: BTreeSet<_> = periods.into_iter().flat_map(latest).collect();
    let (kept, deleted): (Vec<_>, Vec<_>) = backups.iter().partition(|backup| wanted.contains(backup));
    deleted
        .iter()
        .filter(|_| !it.dry_run)
        .try_for_each(|(_, path)| folder.remove(path))?;

    let [kept, deleted] = [kept, deleted].map(|all| {
        all.iter()
            .map(|it| folder.shown(&it.1).display().to_string())
            .collect::<Value>()
    });
    Ok(json!({"kept": kept, "deleted": deleted, "dry_run": it.dry_run}))
}
