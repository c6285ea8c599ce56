//! Opens an SQLite database and migrates it to the latest format.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, TransactionBehavior};

use crate::steps_due;

/// How long to wait for another process's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// Why a database cannot be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Error {
    #[error("{} was written by a later release (format {version}); update Farhand", path.display())]
    TooNew { path: PathBuf, version: u32 },
    #[error(
        "{} cannot be used ({cause}); check its permissions and the free space, or restore it from a backup", path.display()
    )]
    Unusable { path: PathBuf, cause: rusqlite::Error },
}

/// Opens the database at `path`, sets `pragmas`, and runs the migration steps that it still needs.
///
/// The first of `steps` creates the tables, and the number of steps is the format's version. The pending steps run in
/// one transaction. A database from a later release is left untouched.
pub fn open(path: &Path, pragmas: &str, steps: &[&str]) -> Result<Connection, Error> {
    let unusable = |cause| Error::Unusable {
        path: path.into(),
        cause,
    };
    let latest = steps.len() as u32;
    let pending_steps = |db: &Connection| {
        let version = db
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(unusable)?;
        steps_due(steps, version, latest).ok_or_else(|| Error::TooNew {
            path: path.into(),
            version,
        })
    };

    let mut db = Connection::open(path).map_err(unusable)?;
    db.busy_timeout(BUSY_TIMEOUT).map_err(unusable)?;

    let needs_migration = !pending_steps(&db)?.is_empty();
    db.execute_batch(pragmas).map_err(unusable)?;
    if needs_migration {
        let transaction = db
            .transaction_with_behavior(TransactionBehavior::Immediate)
            .map_err(unusable)?;
        // Read the version again: another process may have migrated the database in the meantime.
        for step in pending_steps(&transaction)? {
            transaction.execute_batch(step).map_err(unusable)?;
        }

        transaction
            .pragma_update(None, "user_version", latest)
            .map_err(unusable)?;
        transaction.commit().map_err(unusable)?;
    }
    Ok(db)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEPS: [&str; 3] = [
        "CREATE TABLE sums (n INTEGER); INSERT INTO sums VALUES (1)",
        "UPDATE sums SET n = n + 10",
        "UPDATE sums SET n = n * 2",
    ];

    fn sum(path: &Path, steps: &[&str]) -> Result<i64, String> {
        let db = open(path, "", steps).map_err(|error| error.to_string())?;
        Ok(db.query_row("SELECT n FROM sums", [], |row| row.get(0)).unwrap())
    }

    #[test]
    fn steps_are_done_in_order_and_all_or_none_and_a_later_format_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        assert_eq!(sum(&path, &STEPS[..1]), Ok(1));
        assert!(
            sum(&path, &[STEPS[0], STEPS[1], "DROP TABLE absent"])
                .unwrap_err()
                .contains("no such table")
        );

        assert_eq!(
            [sum(&path, &STEPS[..1]), sum(&path, &STEPS), sum(&path, &STEPS)],
            [Ok(1), Ok(22), Ok(22)]
        );

        let before = std::fs::read(&path).unwrap();
        let error = open(&path, "PRAGMA journal_mode = WAL", &STEPS[..2])
            .unwrap_err()
            .to_string();
        assert!(error.contains("later release (format 3); update"), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }

    #[test]
    fn of_several_who_open_it_at_once_only_one_does_the_steps() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        let sums = std::thread::scope(|threads| {
            [(); 4]
                .map(|()| threads.spawn(|| sum(&path, &STEPS)))
                .map(|thread| thread.join().unwrap().unwrap())
        });
        assert_eq!(sums, [22; 4]);
    }
}
