//! The command that keeps the latest backup of each day, week, month and year, and removes the rest.

use std::collections::BTreeSet;
use std::path::PathBuf;

use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::tree::name_matcher;
use crate::{FILES, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_rotate_backups", FILES, rotate);
}

/// Returns `N`, for use as a parameter's default.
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

fn rotate(args: Rotate, call: &Call, _: &State) -> Result<Value, Stop> {
    // How many periods to keep, and the format under which the times within one period are equal.
    let periods = [
        (args.keep_daily, "%F"),
        (args.keep_weekly, "%G-%V"),
        (args.keep_monthly, "%Y-%m"),
        (args.keep_yearly, "%Y"),
    ];
    if periods.iter().all(|&(count, _)| count == 0) {
        fail!("this would keep no backup at all; keep at least one");
    }

    let folder = call.disk()?.enter(&args.directory)?;
    let matches = name_matcher(args.pattern.as_deref())?;
    let mut backups = Vec::new();
    for entry in folder.list("".as_ref())? {
        if entry.metadata.is_file() && matches(&entry) {
            let modified = Timestamp::try_from(entry.metadata.modified()?.into_std())?;
            backups.push((modified, entry.path));
        }
    }
    backups.sort_by(|a, b| b.cmp(a));

    // The backups are sorted newest first, so the first one in a period is its latest.
    let mut wanted = BTreeSet::new();
    for (count, format) in periods {
        let mut seen_periods = BTreeSet::new();
        for (modified, path) in &backups {
            if seen_periods.len() < count && seen_periods.insert(modified.strftime(format).to_string()) {
                wanted.insert(path);
            }
        }
    }

    let mut kept = Vec::new();
    let mut deleted = Vec::new();
    for (_, path) in &backups {
        let shown = folder.shown(path).display().to_string();
        if wanted.contains(path) {
            kept.push(shown);
            continue;
        }

        if !args.dry_run {
            folder.remove(path)?;
        }
        deleted.push(shown);
    }
    Ok(json!({"kept": kept, "deleted": deleted, "dry_run": args.dry_run}))
}
