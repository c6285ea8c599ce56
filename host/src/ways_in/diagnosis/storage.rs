//! The disk, and what is kept on it.

use std::io::Write;
use std::path::Path;

use farhand_desktop::{Home, free_space};
use farhand_plugins::History;

use super::{Check, Finding, Setup};
use crate::audit::{Log, Verdict};
use crate::bundle;

/// Room for the audit log to grow for a long while.
const LEAST_FREE: u64 = 50 << 20;

pub fn check(home: &Home, setup: &Setup) -> [Check; 3] {
    [
        Finding::from(disk(home, setup)).named("disk", "free some space"),
        Finding::from(audit(home)).named("audit", Verdict::REMEDY),
        Finding::from(settings(home)).named("settings", "correct it, or restore it from a backup"),
    ]
}

fn disk(home: &Home, setup: &Setup) -> Result<String, String> {
    let lock = home.private_file(".lock").map_err(|error| error.to_string())?;
    let own = format!(
        "{} free for the host's own files",
        room_in(lock.parent().unwrap_or(&lock))?
    );
    if !setup.permissions.contains(farhand_protocol::Permission::Files) {
        return Ok(own);
    }

    // The files root is made when it is first used.
    let root = Path::new(&setup.files_root);
    Ok(format!(
        "{own}, and {} in the files root",
        room_in(root.ancestors().find(|it| it.exists()).unwrap_or(root))?
    ))
}

fn room_in(folder: &Path) -> Result<String, String> {
    let written = tempfile::tempfile_in(folder).and_then(|mut file| file.write_all(&[0; 4096]).and(file.sync_all()));
    let free = written.and_then(|()| free_space(folder));
    let folder = folder.display();
    match free.map_err(|cause| format!("cannot write in {folder} ({cause}); check its permissions and free space"))? {
        free @ ..LEAST_FREE => Err(format!("only {} MiB are free in {folder}; free some space", free >> 20)),
        free => Ok(format!("{:.1} GiB", free as f64 / f64::from(1 << 30))),
    }
}

fn audit(home: &Home) -> Result<String, String> {
    let verdict = Log::open(home)
        .and_then(|mut log| log.verify())
        .map_err(|error| error.to_string())?;
    verdict.broken_at().map_or(Ok(verdict.to_string()), |_| {
        Err(format!("{verdict}; {}", Verdict::REMEDY))
    })
}

fn settings(home: &Home) -> Result<String, String> {
    bundle::check_all(home)?;
    History::open(home)?.list(1, None, None)?;
    Ok("config.toml and every store can be read".to_owned())
}
