//! The rows, in SQLite, and the chain through them.
//!
//! Each row has an HMAC over itself and the row before. The key, and where the chain starts and ends, are in a file of
//! their own, so that rows cannot be changed or cut off by somebody who has only the database. That file is written
//! after the rows, so a crash can leave it behind them, but never ahead.

use std::fmt;
use std::path::PathBuf;

use farhand_desktop::{Home, Store, StoreError};
use ring::hmac;
use rusqlite::{Connection, OptionalExtension, Row, TransactionBehavior, params};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// With less, a power cut could take back rows that the key's file already counts.
const PRAGMAS: &str = "PRAGMA synchronous = EXTRA";
const STEPS: [&str; 1] = [
    "CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, ts TEXT NOT NULL,
    event_type TEXT NOT NULL, host_id TEXT NOT NULL, viewer_id TEXT, detail TEXT NOT NULL, row_hash TEXT NOT NULL)",
];
const COLUMNS: &str = "id, ts, event_type, host_id, viewer_id, detail, row_hash";
/// The oldest are let go once there are twice as many.
const KEPT_ROWS: i64 = 100_000;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Key(#[from] StoreError),
    #[error(transparent)]
    Open(#[from] farhand_store::sqlite::Error),
    #[error("audit.db cannot be used ({0}); check the free space, or move it and audit-key.json away to start afresh")]
    Use(#[from] rusqlite::Error),
}

#[derive(Serialize)]
pub struct Event {
    pub id: i64,
    pub ts: String,
    pub event_type: String,
    /// The address that it came from.
    pub host_id: String,
    pub viewer_id: Option<String>,
    pub detail: String,
    row_hash: String,
}

impl Event {
    pub fn new(kind: &str, source: String, viewer: Option<u64>, detail: String) -> Self {
        Self {
            id: 0,
            ts: jiff::Timestamp::now()
                .strftime("%Y-%m-%dT%H:%M:%S%.6f+00:00")
                .to_string(),
            event_type: kind.to_owned(),
            host_id: source,
            viewer_id: viewer.map(|number| number.to_string()),
            detail,
            row_hash: String::new(),
        }
    }

    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let (id, ts, event_type, host_id, viewer_id, detail, row_hash) = row.try_into()?;
        Ok(Self {
            id,
            ts,
            event_type,
            host_id,
            viewer_id,
            detail,
            row_hash,
        })
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Link {
    id: i64,
    hash: String,
}

#[derive(Serialize, Deserialize)]
struct Anchor {
    key: String,
    /// The row before the first that is kept, and the last that is known to have been written.
    start: Link,
    end: Link,
}

impl Anchor {
    fn new() -> Self {
        Self {
            key: farhand_protocol::rendezvous::random_word(),
            start: Link::default(),
            end: Link::default(),
        }
    }

    fn link(&self, before: &Link, event: &Event) -> Link {
        let Event {
            id,
            ts,
            event_type,
            host_id,
            viewer_id,
            detail,
            ..
        } = event;

        let text = json!([before.hash, id, ts, event_type, host_id, viewer_id, detail]).to_string();
        let hash = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.key.as_bytes()), text.as_bytes());
        Link {
            id: *id,
            hash: hex::encode(hash),
        }
    }
}

/// The first thing that is wrong with the log, if anything is. Its numbers are those of rows.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Whole { rows: i64 },
    Changed(i64),
    Removed(i64, i64),
    Cut(i64, i64),
    NoKey(i64),
}

impl Verdict {
    pub const REMEDY: &str =
        "find out who did it, and move audit.db and audit-key.json to a safe place to start afresh";

    pub fn broken_at(&self) -> Option<i64> {
        match *self {
            Self::Whole { .. } => None,
            Self::Changed(first) | Self::Removed(first, _) | Self::Cut(first, _) | Self::NoKey(first) => Some(first),
        }
    }

    pub fn to_json(&self, rows: i64) -> Value {
        let broken_at = self.broken_at();
        json!({"ok": broken_at.is_none(), "broken_at_id": broken_at, "total_rows": rows, "detail": self.to_string()})
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let span = |first, last| {
            if first == last {
                format!("row {first} is")
            } else {
                format!("rows {first} to {last} are")
            }
        };

        match *self {
            Self::Whole { rows: 0 } => write!(f, "the audit log is empty"),
            Self::Whole { rows } => {
                write!(
                    f,
                    "the audit log is whole, with {rows} row{}",
                    if rows == 1 { "" } else { "s" }
                )
            }
            Self::Changed(row) => write!(f, "row {row} of the audit log has been changed"),
            Self::Removed(first, last) => write!(f, "{} missing from the audit log", span(first, last)),
            Self::Cut(first, last) => {
                write!(
                    f,
                    "the tail of the audit log has been cut: {} missing",
                    span(first, last)
                )
            }
            Self::NoKey(_) => write!(f, "audit-key.json is missing, so nothing vouches for the audit log"),
        }
    }
}

pub struct Log {
    db: Connection,
    anchor: Store<Anchor>,
    kept_rows: i64,
    pub path: PathBuf,
}

impl Log {
    pub fn open(home: &Home) -> Result<Self, Error> {
        let path = home.private_file("audit.db")?;
        let db = farhand_store::sqlite::open(&path, PRAGMAS, &STEPS)?;
        Ok(Self {
            db,
            anchor: home.store("audit-key.json", 1),
            kept_rows: KEPT_ROWS,
            path,
        })
    }

    pub(super) fn append(&mut self, events: Vec<Event>) -> Result<(), Error> {
        let change = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let anchor = self.anchor.load_or_create(Anchor::new)?;
        let link_at = |most: i64| {
            let query =
                "SELECT id, row_hash FROM events WHERE id <= ? AND typeof(row_hash) = 'text' ORDER BY id DESC LIMIT 1";
            change
                .query_row(query, [most], |row| {
                    Ok(Link {
                        id: row.get(0)?,
                        hash: row.get(1)?,
                    })
                })
                .optional()
        };

        // A tail that has been cut off stays missing. A row with a made-up number must not age the others out.
        let last = link_at(anchor.end.id.saturating_add(self.kept_rows))?;
        let mut end = last
            .filter(|last| last.id > anchor.end.id)
            .unwrap_or(anchor.end.clone());
        for mut event in events {
            event.id = end.id.saturating_add(1);
            end = anchor.link(&end, &event);

            let Event {
                id,
                ts,
                event_type,
                host_id,
                viewer_id,
                detail,
                ..
            } = event;

            change.execute(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![id, ts, event_type, host_id, viewer_id, detail, end.hash],
            )?;
        }

        // Rows go only once the anchor has moved past them, so that no crash leaves a gap.
        change.execute("DELETE FROM events WHERE id BETWEEN 1 AND ?", [anchor.start.id])?;

        let is_full = end.id.saturating_sub(anchor.start.id) > 2 * self.kept_rows;
        let start = if is_full {
            link_at(end.id - self.kept_rows)?
        } else {
            None
        };
        change.commit()?;

        // Another process may have got further meanwhile.
        let later = |ours: Link, theirs: Link| if ours.id > theirs.id { ours } else { theirs };
        self.anchor.update(|now| {
            let now = now.unwrap_or(anchor);
            Anchor {
                start: later(start.unwrap_or_default(), now.start),
                end: later(end, now.end),
                key: now.key,
            }
        })?;
        Ok(())
    }

    /// Rows before this are about to go, and are no longer checked, so they are not shown either.
    fn start(&self) -> Result<i64, Error> {
        Ok(self.anchor.load()?.map_or(0, |anchor| anchor.start.id))
    }

    /// The newest first.
    pub fn list(&self, kind: Option<&str>, source: Option<&str>, limit: u32) -> Result<Vec<Event>, Error> {
        let filter = "id > ? AND event_type = coalesce(?, event_type) AND host_id = coalesce(?, host_id)";
        let mut query = self.db.prepare(&format!(
            "SELECT {COLUMNS} FROM events WHERE {filter} ORDER BY id DESC LIMIT ?"
        ))?;
        Ok(query
            .query_map(params![self.start()?, kind, source, limit], Event::read)?
            .collect::<Result<_, _>>()?)
    }

    pub fn count(&self) -> Result<i64, Error> {
        Ok(self
            .db
            .query_row("SELECT count(*) FROM events WHERE id > ?", [self.start()?], |row| {
                row.get(0)
            })?)
    }

    pub fn verify(&mut self) -> Result<Verdict, Error> {
        // No writer is between reading the anchor and adding rows.
        let still = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let first: Option<i64> = still.query_row("SELECT min(id) FROM events", [], |row| row.get(0))?;
        let Some(anchor) = self.anchor.load()? else {
            return Ok(first.map_or(Verdict::Whole { rows: 0 }, Verdict::NoKey));
        };

        if let Some(id @ ..1) = first {
            return Ok(Verdict::Changed(id));
        }

        let mut query = still.prepare(&format!("SELECT {COLUMNS} FROM events WHERE id > ? ORDER BY id"))?;
        let mut last = anchor.start.clone();
        for row in query.query_map([last.id], |row| Ok((row.get::<_, i64>(0)?, Event::read(row).ok())))? {
            let (id, event) = row?;
            if id - 1 > last.id && last.id < anchor.end.id {
                return Ok(Verdict::Removed(last.id + 1, anchor.end.id.min(id - 1)));
            }

            let link = event.and_then(|it| Some(anchor.link(&last, &it)).filter(|link| link.hash == it.row_hash));
            match link.filter(|link| id != anchor.end.id || *link == anchor.end) {
                Some(link) => last = link,
                None => return Ok(Verdict::Changed(id)),
            }
        }

        Ok(match last.id < anchor.end.id {
            true => Verdict::Cut(last.id + 1, anchor.end.id),
            false => Verdict::Whole {
                rows: last.id - anchor.start.id,
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_of(rows: usize) -> (Log, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let mut log = Log {
            kept_rows: 10,
            ..Log::open(&Home::at(folder.path().into())).unwrap()
        };
        write(&mut log, rows);
        (log, folder)
    }

    fn write(log: &mut Log, rows: usize) {
        log.append(
            (0..rows)
                .map(|n| Event::new("test", "local".into(), None, n.to_string()))
                .collect(),
        )
        .unwrap();
    }

    #[test]
    fn each_kind_of_damage_is_named_and_is_still_found_after_more_is_written() {
        let copy = |id: i64| {
            format!(
                "INSERT INTO events SELECT {id}, {} FROM events WHERE id = 1",
                &COLUMNS[4..]
            )
        };

        for (damage, verdict) in [
            ("SELECT 1", Verdict::Whole { rows: 5 }),
            ("UPDATE events SET detail = 'x' WHERE id = 2", Verdict::Changed(2)),
            ("UPDATE events SET viewer_id = '' WHERE id = 4", Verdict::Changed(4)),
            ("UPDATE events SET row_hash = x'ff' WHERE id = 5", Verdict::Changed(5)),
            ("DELETE FROM events WHERE id = 1", Verdict::Removed(1, 1)),
            ("DELETE FROM events WHERE id IN (2, 3)", Verdict::Removed(2, 3)),
            ("DELETE FROM events WHERE id > 3", Verdict::Cut(4, 5)),
            ("DELETE FROM events", Verdict::Cut(1, 5)),
            (&copy(0), Verdict::Changed(0)),
            (&copy(6), Verdict::Changed(6)),
            (&copy(1000), Verdict::Changed(1000)),
            (&copy(i64::MAX), Verdict::Changed(i64::MAX)),
        ] {
            let (mut log, _folder) = log_of(5);
            log.db.execute_batch(damage).unwrap();
            assert_eq!(log.verify().unwrap(), verdict, "{damage}");
            (0..2).for_each(|_| write(&mut log, 1));
            assert_eq!(log.verify().unwrap().broken_at(), verdict.broken_at(), "{damage}");
        }
    }

    #[test]
    fn a_crash_before_the_anchor_is_saved_is_no_alarm_but_a_lost_key_is() {
        // The second time, the anchor's start was to move too.
        for rows in [3, 19] {
            let (mut log, _folder) = log_of(rows);
            let before = std::fs::read(log.anchor.path()).unwrap();
            write(&mut log, 3);
            std::fs::write(log.anchor.path(), before).unwrap();
            assert_eq!(log.verify().unwrap(), Verdict::Whole { rows: rows as i64 + 3 });
            write(&mut log, 1);
            assert_eq!(log.verify().unwrap().broken_at(), None);
            std::fs::remove_file(log.anchor.path()).unwrap();
            assert_eq!(log.verify().unwrap(), Verdict::NoKey(1));
        }
    }

    #[test]
    fn the_oldest_rows_go_and_the_rest_stays_whole() {
        let (mut log, _folder) = log_of(10);
        for _ in 0..20 {
            write(&mut log, 3);

            let rows = log.count().unwrap();
            let listed = log.list(None, None, 99).unwrap().len() as i64;
            let stored: i64 = log
                .db
                .query_row("SELECT count(*) FROM events", [], |row| row.get(0))
                .unwrap();
            assert!(
                (10..=20).contains(&rows) && listed == rows && stored <= 23,
                "{rows} {listed} {stored}"
            );

            assert_eq!(log.verify().unwrap(), Verdict::Whole { rows });
        }
    }
}
