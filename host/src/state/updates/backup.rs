//! Copies the stores before a trial. If the new version migrates one and then fails, the old one can still start.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use farhand_system::{Home, write_private};

/// Where SQLite keeps `user_version` in a database's header.
const SQLITE_VERSION: std::ops::Range<usize> = 60..64;

fn folder(home: &Home) -> PathBuf {
    home.file("updates").join("backup")
}

pub fn back_up_stores(home: &Home) -> io::Result<()> {
    delete_backup(home);
    fs::create_dir_all(folder(home))?;

    for entry in fs::read_dir(home.file(""))? {
        let path = entry?.path();
        let copy = folder(home).join(path.file_name().unwrap_or_default());
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("json") if path.is_file() => write_private(&copy, &fs::read(&path)?)?,
            // The host may be writing to a database, so SQLite makes that copy.
            Some("db") if path.is_file() => {
                let copied = rusqlite::Connection::open(&path)
                    .and_then(|db| db.execute("VACUUM INTO ?", [copy.to_string_lossy()]));
                copied.map_err(io::Error::other)?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// Brings back each store whose format is later than its copy's. The migrated one stays beside it.
pub fn restore_migrated_stores(home: &Home) -> io::Result<()> {
    let Ok(copies) = fs::read_dir(folder(home)) else {
        return Ok(());
    };

    for entry in copies {
        let copy = entry?.path();
        let path = home.file("").join(copy.file_name().unwrap_or_default());
        if let Some(former) = format_of(&copy)
            && format_of(&path) > Some(former)
        {
            let aside = path.with_added_extension("from-failed-update");
            write_private(&aside, &fs::read(&path)?)?;
            write_private(&path, &fs::read(&copy)?)?;
            log::warn!(
                "{} is back as it was before the update, and what the update made of it is in {}",
                path.display(),
                aside.display()
            );
        }
    }
    delete_backup(home);
    Ok(())
}

pub fn delete_backup(home: &Home) {
    let _ = fs::remove_dir_all(folder(home));
}

fn format_of(path: &Path) -> Option<u64> {
    let bytes = fs::read(path).ok()?;
    if bytes.starts_with(b"SQLite") {
        return Some(u32::from_be_bytes(bytes.get(SQLITE_VERSION)?.try_into().ok()?).into());
    }
    serde_json::from_slice::<serde_json::Value>(&bytes).ok()?["version"].as_u64()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_stores_that_a_trial_has_migrated_come_back() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let set_format = |format: u32| {
            let db = rusqlite::Connection::open(home.file("log.db")).unwrap();
            db.pragma_update(None, "user_version", format).unwrap();
        };
        set_format(1);
        for name in ["migrated.json", "changed.json"] {
            fs::write(home.file(name), r#"{"version": 1}"#).unwrap();
        }
        back_up_stores(&home).unwrap();

        set_format(2);
        fs::write(home.file("migrated.json"), r#"{"version": 2}"#).unwrap();
        fs::write(home.file("changed.json"), r#"{"version": 1, "new": true}"#).unwrap();
        restore_migrated_stores(&home).unwrap();

        let formats = ["log.db", "migrated.json", "log.db.from-failed-update"].map(|name| format_of(&home.file(name)));
        assert_eq!(formats, [Some(1), Some(1), Some(2)]);
        assert!(fs::read_to_string(home.file("changed.json")).unwrap().contains("new"));
    }
}
