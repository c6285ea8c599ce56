//! The log of who did what, in SQLite. It never holds what was typed, nor any part of a plan.
//!
//! Each row has an HMAC over itself and the row before. The key, and where the chain starts and ends, are in a file of
//! their own, so that rows cannot be changed or cut off by somebody who has only the database.

use std::fmt::Display;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use farhand_desktop::{Home, Store};
use farhand_protocol::printable;
use ring::hmac;
use rusqlite::{Connection, OptionalExtension, Row, TransactionBehavior, params};
use serde::{Deserialize, Serialize};
use serde_json::json;

const VERSION: u32 = 1;
const SCHEMA: &str = "CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, ts TEXT NOT NULL,
    event_type TEXT NOT NULL, host_id TEXT NOT NULL, viewer_id TEXT, detail TEXT NOT NULL, row_hash TEXT NOT NULL)";
const COLUMNS: &str = "id, ts, event_type, host_id, viewer_id, detail, row_hash";
/// The oldest are let go once there are twice as many.
const KEPT_ROWS: i64 = 100_000;
const BACKLOG: usize = 4096;

type Error = Box<dyn std::error::Error + Send + Sync>;

#[derive(Serialize)]
pub struct Event {
    id: i64,
    ts: String,
    event_type: String,
    /// The address that it came from.
    host_id: String,
    viewer_id: Option<String>,
    detail: String,
}

#[derive(Clone, Default, Serialize, Deserialize)]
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
        Self { key: farhand_protocol::rendezvous::random_word(), start: Link::default(), end: Link::default() }
    }

    fn link(&self, before: &Link, event: &Event) -> Link {
        let Event { id, ts, event_type, host_id, viewer_id, detail } = event;
        let text = json!([before.hash, id, ts, event_type, host_id, viewer_id, detail]).to_string();
        Link {
            id: *id,
            hash: hex::encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.key.as_bytes()), text.as_bytes())),
        }
    }
}

enum Message {
    Write(Event),
    Confirm(SyncSender<()>),
}

/// Writes on a thread of its own, so that a slow disk holds up no session.
#[derive(Clone)]
pub struct Audit(SyncSender<Message>);

impl Audit {
    /// Without a home, nothing is kept.
    pub fn start(home: Option<Home>) -> Self {
        let (messages, queue) = sync_channel(BACKLOG);
        std::thread::spawn(move || {
            let mut was_well = true;
            while let Ok(first) = queue.recv() {
                let (mut events, mut waiting) = (Vec::new(), Vec::new());
                for message in [first].into_iter().chain(queue.try_iter().take(BACKLOG)) {
                    match message {
                        Message::Write(event) => events.push(event),
                        Message::Confirm(done) => waiting.push(done),
                    }
                }
                let Some(home) = home.as_ref().filter(|_| !events.is_empty()) else { continue };
                let written = Log::open(home).and_then(|mut log| log.append(events));
                if let (true, Err(error)) = (std::mem::replace(&mut was_well, written.is_ok()), written) {
                    log::warn!("the audit log cannot be written ({error}); check the home folder and its free space");
                }
            }
        });
        Self(messages)
    }

    pub fn note(&self, kind: &str, source: std::net::IpAddr, viewer: Option<u64>, detail: impl Display) {
        let event = Event {
            id: 0,
            ts: jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%S%.6f+00:00").to_string(),
            event_type: kind.to_owned(),
            host_id: source.to_string(),
            viewer_id: viewer.map(|number| number.to_string()),
            detail: format!("{:.300}", printable(&detail.to_string())),
        };
        if self.0.try_send(Message::Write(event)).is_err() {
            log::warn!("the audit log is behind, and has lost an event");
        }
    }

    /// Gives what is waiting a few seconds to be written.
    pub fn drain(&self) {
        let (done, confirmed) = sync_channel(0);
        if self.0.try_send(Message::Confirm(done)).is_ok() {
            let _ = confirmed.recv_timeout(Duration::from_secs(3));
        }
    }
}

pub struct Log {
    db: Connection,
    anchor: Store<Anchor>,
}

fn read(row: &Row<'_>) -> rusqlite::Result<(Event, String)> {
    let (id, ts, event_type, host_id, viewer_id, detail, hash) = row.try_into()?;
    Ok((Event { id, ts, event_type, host_id, viewer_id, detail }, hash))
}

impl Log {
    pub fn open(home: &Home) -> Result<Self, Error> {
        let db = Connection::open(home.private_file("audit.db")?)?;
        db.busy_timeout(Duration::from_secs(10))?;
        match db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? {
            0 => db.execute_batch(SCHEMA).and_then(|()| db.pragma_update(None, "user_version", VERSION))?,
            VERSION => {}
            _ => return Err("audit.db was written by a later release; update Farhand".into()),
        }
        Ok(Self { db, anchor: home.store("audit-key.json", 1) })
    }

    fn append(&mut self, events: Vec<Event>) -> Result<(), Error> {
        let change = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let anchor = self.anchor.load_or_create(Anchor::new)?;
        let link_at = |most: i64| {
            let query = "SELECT id, row_hash FROM events WHERE id <= ? ORDER BY id DESC LIMIT 1";
            change.query_row(query, [most], |row| Ok(Link { id: row.get(0)?, hash: row.get(1)? })).optional()
        };
        // A tail that has been cut off stays missing.
        let mut end = link_at(i64::MAX - BACKLOG as i64 - 1)?
            .filter(|last| last.id > anchor.end.id)
            .unwrap_or(anchor.end.clone());
        for mut event in events {
            event.id = end.id.saturating_add(1);
            end = anchor.link(&end, &event);
            let Event { id, ts, event_type, host_id, viewer_id, detail } = event;
            change.execute(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![id, ts, event_type, host_id, viewer_id, detail, end.hash],
            )?;
        }
        // Rows go only once the anchor has moved past them, so that no crash leaves a gap.
        change.execute("DELETE FROM events WHERE id <= ?", [anchor.start.id])?;
        let start = if end.id - anchor.start.id > 2 * KEPT_ROWS { link_at(end.id - KEPT_ROWS)? } else { None };
        change.commit()?;
        self.anchor.update(|now| {
            let now = now.unwrap_or(anchor);
            Anchor {
                start: start.unwrap_or(now.start),
                end: if end.id > now.end.id { end } else { now.end },
                key: now.key,
            }
        })?;
        Ok(())
    }

    /// The newest first.
    pub fn list(&self, kind: Option<&str>, source: Option<&str>, limit: u32) -> Result<Vec<Event>, Error> {
        let filter = "event_type = coalesce(?, event_type) AND host_id = coalesce(?, host_id)";
        let mut query =
            self.db.prepare(&format!("SELECT {COLUMNS} FROM events WHERE {filter} ORDER BY id DESC LIMIT ?"))?;
        Ok(query.query_map(params![kind, source, limit], |row| Ok(read(row)?.0))?.collect::<Result<_, _>>()?)
    }

    pub fn count(&self) -> Result<i64, Error> {
        Ok(self.db.query_row("SELECT count(*) FROM events", [], |row| row.get(0))?)
    }

    /// The number of the first row that has been changed or is missing, if any.
    pub fn verify(&mut self) -> Result<Option<i64>, Error> {
        let still = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let anchor = self.anchor.load()?.unwrap_or_else(Anchor::new);
        let (mut query, mut last) =
            (still.prepare(&format!("SELECT {COLUMNS} FROM events WHERE id > ? ORDER BY id"))?, anchor.start.clone());
        for row in query.query_map([last.id], read)? {
            match row.ok().map(|(event, hash)| (anchor.link(&last, &event), hash)) {
                Some((link, hash)) if link.hash == hash => last = link,
                _ => return Ok(Some(last.id + 1)),
            }
        }
        Ok((last.id < anchor.end.id).then_some(last.id + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edited_row_and_a_cut_tail_are_found_even_after_more_is_written() {
        for (damage, broken_at) in [
            ("SELECT 1", None),
            ("UPDATE events SET detail = 'x' WHERE id = 2", Some(2)),
            ("DELETE FROM events WHERE id = 1", Some(1)),
            ("DELETE FROM events WHERE id = 3", Some(3)),
        ] {
            let folder = tempfile::tempdir().unwrap();
            let home = Home::at(folder.path().into());
            let audit = Audit::start(Some(home.clone()));
            let write = |count| {
                (0..count).for_each(|n| audit.note("test", [127, 0, 0, 1].into(), None, n));
                let (done, confirmed) = sync_channel(0);
                audit.0.send(Message::Confirm(done)).unwrap();
                confirmed.recv().unwrap_err();
            };
            write(3);
            let mut log = Log::open(&home).unwrap();
            log.db.execute_batch(damage).unwrap();
            assert_eq!(log.verify().unwrap(), broken_at, "{damage}");
            write(2);
            assert_eq!(log.verify().unwrap(), broken_at, "{damage}");
        }
    }
}
