//! The audit log's rows in SQLite, and the hash chain that shows whether they have been tampered with.
//!
//! Each row has an HMAC over itself and the row before it. The key and the two ends of the chain, together the anchor,
//! are in a separate file. So somebody who has only the database cannot change or cut off rows unnoticed. The anchor is
//! written after the rows, so a crash can leave it behind them, but never ahead.

use std::fmt;
use std::path::PathBuf;

use farhand_system::{Home, Store, StoreError};
use jiff::Timestamp;
use ring::hmac;
use rusqlite::{Connection, OptionalExtension, Row, TransactionBehavior, params};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::event::{Event, Identity, format_time};

/// With a weaker setting, a power cut could undo rows that the anchor already counts.
const PRAGMAS: &str = "PRAGMA synchronous = EXTRA";
const MIGRATIONS: [&str; 2] = [
    "CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, ts TEXT NOT NULL,
    event_type TEXT NOT NULL, host_id TEXT NOT NULL, viewer_id TEXT, detail TEXT NOT NULL, row_hash TEXT NOT NULL)",
    "ALTER TABLE events ADD who TEXT; ALTER TABLE events ADD credential TEXT; ALTER TABLE events ADD key TEXT",
];
const COLUMNS: &str = "id, ts, event_type, host_id, viewer_id, detail, row_hash, who, credential, key";
/// The oldest rows are deleted once there are twice this many.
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

/// Which rows to list.
#[derive(Default)]
pub struct Filter<'a> {
    pub kind: Option<&'a str>,
    pub source: Option<&'a str>,
    /// A proved name, or a key as it is listed.
    pub who: Option<&'a str>,
    pub since: Option<Timestamp>,
}

/// One position in the chain.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Link {
    id: i64,
    hash: String,
}

impl Link {
    /// Returns the link with the higher row number, and `other` if the numbers are equal.
    fn or_later(self, other: Self) -> Self {
        if self.id > other.id { self } else { other }
    }
}

/// The content of `audit-key.json`.
#[derive(Serialize, Deserialize)]
struct Anchor {
    key: String,
    /// The row before the first one that is kept.
    start: Link,
    /// The last row that is known to have been written.
    end: Link,
}

impl Anchor {
    fn new() -> Self {
        Self {
            key: farhand_protocol::rendezvous::random_token(),
            start: Link::default(),
            end: Link::default(),
        }
    }

    /// Computes the link of `event`, which follows the link `before`.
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

        let mut text = json!([before.hash, id, ts, event_type, host_id, viewer_id, detail]).to_string();
        // The rows of format 1 have no identity, and keep their hashes.
        if event.identity != Identity::default() {
            let Identity { who, credential, key } = &event.identity;
            text += &json!([who, credential, key]).to_string();
        }
        let hash = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.key.as_bytes()), text.as_bytes());
        Link {
            id: *id,
            hash: hex::encode(hash),
        }
    }
}

/// The result of verifying the log: the first fault, if there is one. The numbers are row numbers.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Intact { rows: i64 },
    Changed(i64),
    Removed(i64, i64),
    Truncated(i64, i64),
    NoKey(i64),
}

impl Verdict {
    pub const REMEDY: &str =
        "find out who did it, and move audit.db and audit-key.json to a safe place to start afresh";

    pub fn broken_at(&self) -> Option<i64> {
        match *self {
            Self::Intact { .. } => None,
            Self::Changed(first) | Self::Removed(first, _) | Self::Truncated(first, _) | Self::NoKey(first) => {
                Some(first)
            }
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
            Self::Intact { rows: 0 } => write!(f, "the audit log is empty"),
            Self::Intact { rows } => {
                write!(
                    f,
                    "the audit log is whole, with {rows} row{}",
                    if rows == 1 { "" } else { "s" }
                )
            }
            Self::Changed(row) => write!(f, "row {row} of the audit log has been changed"),
            Self::Removed(first, last) => write!(f, "{} missing from the audit log", span(first, last)),
            Self::Truncated(first, last) => {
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

pub struct AuditDatabase {
    db: Connection,
    anchor: Store<Anchor>,
    kept_rows: i64,
    pub path: PathBuf,
}

impl AuditDatabase {
    pub fn open(home: &Home) -> Result<Self, Error> {
        let path = home.private_file("audit.db")?;
        let db = farhand_store::sqlite::open(&path, PRAGMAS, &MIGRATIONS)?;
        Ok(Self {
            db,
            anchor: anchor_store(home),
            kept_rows: KEPT_ROWS,
            path,
        })
    }

    pub(super) fn append(&mut self, events: Vec<Event>) -> Result<(), Error> {
        let transaction = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let anchor = self.anchor.load_or_create(Anchor::new)?;

        // A tail that has been cut off stays missing. A row with a forged high number must not age the others out.
        let last_row = last_link_up_to(&transaction, anchor.end.id.saturating_add(self.kept_rows))?;
        let mut end = match last_row {
            Some(link) => link.or_later(anchor.end.clone()),
            None => anchor.end.clone(),
        };
        for mut event in events {
            event.id = end.id.saturating_add(1);
            end = anchor.link(&end, &event);
            transaction.execute(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                params![
                    event.id,
                    event.ts,
                    event.event_type,
                    event.host_id,
                    event.viewer_id,
                    event.detail,
                    end.hash,
                    event.identity.who,
                    event.identity.credential,
                    event.identity.key
                ],
            )?;
        }

        // Rows are deleted only after the anchor has moved past them, so that no crash leaves a gap.
        transaction.execute("DELETE FROM events WHERE id BETWEEN 1 AND ?", [anchor.start.id])?;

        let is_full = end.id.saturating_sub(anchor.start.id) > 2 * self.kept_rows;
        let start = if is_full {
            last_link_up_to(&transaction, end.id - self.kept_rows)?
        } else {
            None
        };
        transaction.commit()?;

        // Another process may have moved the anchor further meanwhile.
        self.anchor.update(|stored| {
            let stored = stored.unwrap_or(anchor);
            Anchor {
                start: start.unwrap_or_default().or_later(stored.start),
                end: end.or_later(stored.end),
                key: stored.key,
            }
        })?;
        Ok(())
    }

    /// The number of the row before the chain starts. Rows up to it are about to be deleted, so they are neither
    /// checked nor listed.
    fn start(&self) -> Result<i64, Error> {
        Ok(self.anchor.load()?.map_or(0, |anchor| anchor.start.id))
    }

    /// Lists the rows that match the filter, the newest first.
    pub fn list(&self, filter: &Filter<'_>, limit: u32) -> Result<Vec<Event>, Error> {
        let condition = "id > ?1 AND event_type = coalesce(?2, event_type) AND host_id = coalesce(?3, host_id) \
            AND (?4 IS NULL OR who = ?4 COLLATE NOCASE OR key = lower(?4)) AND ts >= coalesce(?5, '')";
        let mut query = self.db.prepare(&format!(
            "SELECT {COLUMNS} FROM events WHERE {condition} ORDER BY id DESC LIMIT ?6"
        ))?;

        let Filter {
            kind,
            source,
            who,
            since,
        } = filter;
        let values = params![self.start()?, kind, source, who, since.map(format_time), limit];
        let rows = query.query_map(values, Event::read)?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// A number that names this log, and the number of its last row. A log that starts afresh gets another name.
    pub fn end(home: &Home) -> Result<Option<(u32, i64)>, Error> {
        let Some(anchor) = anchor_store(home).load()? else {
            return Ok(None);
        };
        let hash = ring::digest::digest(&ring::digest::SHA256, anchor.key.as_bytes());
        let name = u32::from_be_bytes(std::array::from_fn(|index| hash.as_ref()[index]));
        Ok(Some((name, anchor.end.id)))
    }

    /// Lists the rows after the one with this number, the oldest first. Each comes with whether it has been changed.
    pub fn rows_after(&self, number: i64, limit: u32) -> Result<Vec<(Event, bool)>, Error> {
        let Some(anchor) = self.anchor.load()? else {
            return Ok(Vec::new());
        };
        let mut before = last_link_up_to(&self.db, number)?.unwrap_or(anchor.start.clone());
        let mut query = self.db.prepare(&format!(
            "SELECT {COLUMNS} FROM events WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
        ))?;

        let mut rows = Vec::new();
        for event in query.query_map(params![number, anchor.end.id, limit], Event::read)? {
            let event = event?;
            // The row after a gap cannot be checked, and the gap shows anyway.
            let is_changed =
                event.id == before.id.saturating_add(1) && anchor.link(&before, &event).hash != event.row_hash;
            before = Link {
                id: event.id,
                hash: event.row_hash.clone(),
            };
            rows.push((event, is_changed));
        }
        Ok(rows)
    }

    pub fn count(&self) -> Result<i64, Error> {
        let query = "SELECT count(*) FROM events WHERE id > ?";
        Ok(self.db.query_row(query, [self.start()?], |row| row.get(0))?)
    }

    pub fn verify(&mut self) -> Result<Verdict, Error> {
        // The write lock keeps other processes from adding rows while the chain is checked.
        let transaction = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let first: Option<i64> = transaction.query_row("SELECT min(id) FROM events", [], |row| row.get(0))?;
        let Some(anchor) = self.anchor.load()? else {
            return Ok(first.map_or(Verdict::Intact { rows: 0 }, Verdict::NoKey));
        };

        if let Some(id @ ..1) = first {
            return Ok(Verdict::Changed(id));
        }

        let mut query = transaction.prepare(&format!("SELECT {COLUMNS} FROM events WHERE id > ? ORDER BY id"))?;
        let mut last = anchor.start.clone();
        for row in query.query_map([last.id], |row| Ok((row.get::<_, i64>(0)?, Event::read(row).ok())))? {
            let (id, event) = row?;
            if id - 1 > last.id && last.id < anchor.end.id {
                return Ok(Verdict::Removed(last.id + 1, anchor.end.id.min(id - 1)));
            }

            let Some(event) = event else {
                return Ok(Verdict::Changed(id));
            };
            let link = anchor.link(&last, &event);
            let contradicts_anchor = id == anchor.end.id && link != anchor.end;
            if link.hash != event.row_hash || contradicts_anchor {
                return Ok(Verdict::Changed(id));
            }
            last = link;
        }

        if last.id < anchor.end.id {
            return Ok(Verdict::Truncated(last.id + 1, anchor.end.id));
        }
        Ok(Verdict::Intact {
            rows: last.id - anchor.start.id,
        })
    }
}

fn anchor_store(home: &Home) -> Store<Anchor> {
    home.store("audit-key.json", 1)
}

/// Returns the link of the last row whose number is at most `max_id`.
fn last_link_up_to(db: &Connection, max_id: i64) -> rusqlite::Result<Option<Link>> {
    let query = "SELECT id, row_hash FROM events WHERE id <= ? AND typeof(row_hash) = 'text' ORDER BY id DESC LIMIT 1";
    let read_link = |row: &Row<'_>| {
        Ok(Link {
            id: row.get(0)?,
            hash: row.get(1)?,
        })
    };
    db.query_row(query, [max_id], read_link).optional()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_of(rows: usize) -> (AuditDatabase, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let mut log = AuditDatabase {
            kept_rows: 10,
            ..AuditDatabase::open(&Home::at(folder.path().into())).unwrap()
        };
        write(&mut log, rows);
        (log, folder)
    }

    fn write(log: &mut AuditDatabase, rows: usize) {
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
            ("SELECT 1", Verdict::Intact { rows: 5 }),
            ("UPDATE events SET detail = 'x' WHERE id = 2", Verdict::Changed(2)),
            ("UPDATE events SET viewer_id = '' WHERE id = 4", Verdict::Changed(4)),
            ("UPDATE events SET row_hash = x'ff' WHERE id = 5", Verdict::Changed(5)),
            ("DELETE FROM events WHERE id = 1", Verdict::Removed(1, 1)),
            ("DELETE FROM events WHERE id IN (2, 3)", Verdict::Removed(2, 3)),
            ("DELETE FROM events WHERE id > 3", Verdict::Truncated(4, 5)),
            ("DELETE FROM events", Verdict::Truncated(1, 5)),
            (&copy(0), Verdict::Changed(0)),
            (&copy(6), Verdict::Changed(6)),
            (&copy(1000), Verdict::Changed(1000)),
            (&copy(i64::MAX), Verdict::Changed(i64::MAX)),
        ] {
            let (mut log, _folder) = log_of(5);
            log.db.execute_batch(damage).unwrap();
            assert_eq!(log.verify().unwrap(), verdict, "{damage}");

            write(&mut log, 1);
            write(&mut log, 1);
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
            assert_eq!(log.verify().unwrap(), Verdict::Intact { rows: rows as i64 + 3 });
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
            let listed = log.list(&Filter::default(), 99).unwrap().len() as i64;
            let stored: i64 = log
                .db
                .query_row("SELECT count(*) FROM events", [], |row| row.get(0))
                .unwrap();
            assert!(
                (10..=20).contains(&rows) && listed == rows && stored <= 23,
                "{rows} {listed} {stored}"
            );

            assert_eq!(log.verify().unwrap(), Verdict::Intact { rows });
        }
    }
}
