//! Checks the free disk space, the audit log and the stores.

use std::io::Write;
use std::path::Path;

use farhand_plugins::History;
use farhand_system::{Home, free_space};

use super::{Check, Finding, HostSetup};
use crate::state::audit::{AuditDatabase, Verdict};
use crate::state::bundle;

/// Enough space for the audit log to grow for a long while.
const MIN_FREE_BYTES: u64 = 50 << 20;

pub fn check(home: &Home, setup: &HostSetup) -> [Check; 3] {
    [
        Finding::from(disk(home, setup)).into_check("disk", "free some space"),
        Finding::from(audit(home)).into_check("audit", Verdict::REMEDY),
        Finding::from(settings(home)).into_check("settings", "correct it, or restore it from a backup"),
    ]
}

fn disk(home: &Home, setup: &HostSetup) -> Result<String, String> {
    let lock = home.private_file(".lock").map_err(|error| error.to_string())?;
    let home_folder = lock.parent().unwrap_or(&lock);
    let own = format!("{} free for the host's own files", check_space(home_folder)?);
    if !setup.permissions.contains(farhand_protocol::Permission::Files) {
        return Ok(own);
    }

    // The files root is made when it is first used.
    let root = Path::new(&setup.files_root);
    let existing = root.ancestors().find(|folder| folder.exists()).unwrap_or(root);
    Ok(format!("{own}, and {} in the files root", check_space(existing)?))
}

/// Checks that a file can be written in `folder`, and returns the free space as text.
fn check_space(folder: &Path) -> Result<String, String> {
    let written = tempfile::tempfile_in(folder).and_then(|mut file| file.write_all(&[0; 4096]).and(file.sync_all()));
    let free = written.and_then(|()| free_space(folder));
    let folder = folder.display();
    match free.map_err(|cause| format!("cannot write in {folder} ({cause}); check its permissions and free space"))? {
        free @ ..MIN_FREE_BYTES => Err(format!("only {} MiB are free in {folder}; free some space", free >> 20)),
        free => Ok(format!("{:.1} GiB", free as f64 / f64::from(1 << 30))),
    }
}

fn audit(home: &Home) -> Result<String, String> {
    let verdict = AuditDatabase::open(home)
        .and_then(|mut log| log.verify())
        .map_err(|error| error.to_string())?;
    match verdict.broken_at() {
        None => Ok(verdict.to_string()),
        Some(_) => Err(format!("{verdict}; {}", Verdict::REMEDY)),
    }
}

fn settings(home: &Home) -> Result<String, String> {
    bundle::check_all(home)?;
    History::open(home)?.list(1, None, None)?;
    Ok("config.toml and every store can be read".to_owned())
}
