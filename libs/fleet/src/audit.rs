//! The copies of the hosts' audit logs, and the search for what is missing from them.
//!
//! A host numbers its rows one after another, and signs each batch with those numbers. So a server can withhold rows,
//! but cannot change them or hide that some are missing between others.

use std::collections::BTreeMap;

use farhand_protocol::HostId;
use serde::{Deserialize, Serialize};

use crate::sealed::{Keyring, Sealed};
use crate::signed::{Digest, Statement};

/// One row of a host's log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Row {
    /// This is `None` for a fault that the reader has found.
    pub row: Option<i64>,
    /// In microseconds since 1970.
    pub time: i64,
    pub event: String,
    pub from: String,
    pub who: Option<String>,
    pub credential: Option<String>,
    pub key: Option<String>,
    pub detail: String,
    /// Whether the row no longer matched its hash when the host read it.
    pub is_altered: bool,
}

impl Row {
    /// Whether the reader has made this row, because the log is not whole.
    pub fn is_fault(&self) -> bool {
        self.row.is_none()
    }

    pub fn fault(event: &str, time: i64, detail: String) -> Self {
        Self {
            time,
            event: event.to_owned(),
            detail,
            ..Self::default()
        }
    }
}

/// A place in a host's log.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// Changes when the host's log is deleted and starts afresh.
    pub log: u32,
    pub row: i64,
    /// The row's time, in microseconds since 1970.
    pub time: i64,
}

/// Rows that a host has signed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub fleet: Digest,
    /// The last row of the batch before. The first batch after joining has none.
    pub previous: Option<Position>,
    pub last: Position,
    pub rows: Sealed,
}

impl Statement for Batch {
    const KIND: &'static str = "log";
}

impl Batch {
    pub const MAX_BYTES: usize = 400_000;

    pub fn context(host: HostId) -> String {
        format!("log {host}")
    }
}

/// Puts one host's batches together.
#[derive(Default)]
pub struct HostLog {
    rows: BTreeMap<(u32, i64), Row>,
    /// The rows that the host has said exist.
    promised: Vec<Position>,
    faults: Vec<Row>,
}

impl HostLog {
    /// Adds a batch whose signature has been verified.
    pub fn add(&mut self, host: HostId, batch: &Batch, keys: &Keyring) {
        let Batch { previous, last, .. } = *batch;
        self.promised.extend(previous);
        let Some(rows) = batch.rows.open::<Vec<Row>>(keys, &Batch::context(host)) else {
            let detail = format!("the rows up to {} cannot be decrypted", last.row);
            return self.faults.push(Row::fault("gap", last.time, detail));
        };

        if previous.is_some_and(|previous| previous.log != last.log) {
            let time = rows.first().map_or(last.time, |row| row.time);
            let detail = "the host's log was deleted here, and has started afresh".to_owned();
            self.faults.push(Row::fault("cut", time, detail));
        }
        for row in rows {
            self.add_row(last.log, row);
        }
    }

    fn add_row(&mut self, log: u32, row: Row) {
        let Some(number) = row.row else { return };
        if row.is_altered {
            let detail = format!("row {number} was changed on the host before it was copied");
            self.faults.push(Row::fault("altered", row.time, detail));
        }

        let known = self.rows.entry((log, number)).or_insert_with(|| row.clone());
        if *known != row {
            let detail = format!("the host has also sent row {number} as {}: {}", row.event, row.detail);
            self.faults.push(Row::fault("altered", known.time, detail));
        }
    }

    /// Notes a row that must be there: one that the host has reported, or that has been read before.
    pub fn expect(&mut self, position: Position) {
        self.promised.push(position);
    }

    /// The newest row that is known to exist.
    pub fn last(&self) -> Option<Position> {
        let present = self.rows.iter().map(|(&(log, row), it)| Position {
            log,
            row,
            time: it.time,
        });
        present.chain(self.promised.clone()).max_by_key(|it| (it.time, it.row))
    }

    /// Returns the rows from `since` on, in microseconds, with a row for each fault.
    pub fn finish(mut self, since: i64) -> Vec<Row> {
        self.find_missing_between();
        self.find_missing_at_ends();

        let mut rows = self.faults;
        rows.dedup();
        rows.extend(self.rows.into_values());
        rows.retain(|row| row.time >= since);
        rows
    }

    fn find_missing_between(&mut self) {
        for ((&(log, number), _), (&(next_log, next), row)) in self.rows.iter().zip(self.rows.iter().skip(1)) {
            if log == next_log && next - 1 > number {
                let detail = format!("rows {} to {} are missing", number + 1, next - 1);
                self.faults.push(Row::fault("gap", row.time, detail));
            }
        }
    }

    fn find_missing_at_ends(&mut self) {
        self.promised.sort_by_key(|it| (it.log, it.row));
        for &Position { log, row, time } in &self.promised {
            let has_earlier = self.rows.range((log, i64::MIN)..=(log, row)).next().is_some();
            let has_later = self.rows.range((log, row)..=(log, i64::MAX)).next().is_some();
            if !has_later {
                let detail = format!("the copy ends before row {row}, which the host has written");
                self.faults.push(Row::fault("cut", time, detail));
            } else if !has_earlier {
                self.faults
                    .push(Row::fault("gap", time, format!("the rows up to {row} are missing")));
            }
        }
    }
}
