//! Sends the fleet's server an encrypted copy of the audit log, from where the server's copy ends.

use std::time::{Duration, Instant};

use farhand_fleet::audit::{Batch, Position, Row};
use farhand_fleet::wire::Request;
use farhand_fleet::{Connection, Error, Sealed, Signed};
use farhand_protocol::HostKey;
use farhand_system::Home;

use crate::state::audit::{AuditDatabase, Event};
use crate::state::fleet::FleetMember;

/// A batch must not hold up a new policy for long, even on a slow link.
const ROWS_IN_BATCH: u32 = 40;
pub const POLICY_EVENT: &str = "fleet_policy";
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

pub struct LogCopy {
    home: Home,
    /// The last row that the server has acknowledged.
    end: Option<Position>,
    /// The log's end when its unsent rows were last found not to be worth a batch.
    held_back: Option<(u32, i64)>,
    failed_at: Option<Instant>,
}

impl LogCopy {
    /// `end` is the server's word. Unless the log has that very row, the copy starts again from the beginning.
    pub fn new(home: Home, end: Option<Position>) -> Self {
        let is_own = |end: &Position| match AuditDatabase::end(&home) {
            Ok(Some((log, _))) if log == end.log => {
                let rows = AuditDatabase::open(&home).and_then(|it| it.rows_after(end.row.saturating_sub(1), 1));
                rows.is_ok_and(|rows| {
                    rows.iter()
                        .any(|(row, _)| row.id == end.row && row.microseconds() == end.time)
                })
            }
            // The log has started afresh. All of it is sent, and the copy shows the cut.
            _ => true,
        };
        Self {
            end: end.filter(is_own),
            home,
            held_back: None,
            failed_at: None,
        }
    }

    pub fn end(&self) -> Option<Position> {
        self.end
    }

    /// Sends the next rows, and returns whether there were any. Only a failure of the connection is an error.
    pub async fn send_batch(
        &mut self,
        connection: &mut Connection,
        member: &FleetMember,
        key: &HostKey,
    ) -> Result<bool, Error> {
        if self.failed_at.is_some_and(|time| time.elapsed() < RETRY_INTERVAL) {
            return Ok(false);
        }

        let problem = match self.next_batch(member, key) {
            Ok(None) => return Ok(false),
            Err(problem) => problem,
            Ok(Some(batch)) => match connection
                .call(&Request::AppendLog(Signed::new(&batch, key.device_key())))
                .await
            {
                Ok(_) => {
                    self.end = Some(batch.last);
                    self.failed_at = None;
                    return Ok(true);
                }
                Err(error @ Error::Refused(_)) => error.to_string(),
                Err(error) => return Err(error),
            },
        };
        if self.failed_at.replace(Instant::now()).is_none() {
            log::warn!("the fleet's copy of the audit log is falling behind: {problem}");
        }
        Ok(false)
    }

    fn next_batch(&mut self, member: &FleetMember, key: &HostKey) -> Result<Option<Batch>, String> {
        let Some((log, last_row)) = AuditDatabase::end(&self.home).map_err(|error| error.to_string())? else {
            return Ok(None);
        };
        let sent = self.end.map(|end| (end.log, end.row));
        let skipped = [sent, member.log_start]
            .into_iter()
            .flatten()
            .filter(|&(name, _)| name == log);
        let after = skipped.map(|(_, row)| row).max().unwrap_or(0);
        if after >= last_row || self.held_back == Some((log, last_row)) {
            return Ok(None);
        }

        let events = AuditDatabase::open(&self.home).and_then(|database| database.rows_after(after, ROWS_IN_BATCH));
        let rows: Vec<Row> = events
            .map_err(|error| error.to_string())?
            .into_iter()
            .map(to_row)
            .collect();
        let Some(&Row {
            row: Some(row), time, ..
        }) = rows.last()
        else {
            return Ok(None);
        };

        // Every host writes such a row for each policy. In a large fleet, a batch for each would swamp the other rows.
        if rows.len() < ROWS_IN_BATCH as usize && rows.iter().all(|row| row.event == POLICY_EVENT) {
            self.held_back = Some((log, last_row));
            return Ok(None);
        }

        let context = Batch::context(key.identity().id);
        Ok(Some(Batch {
            fleet: member.fleet.id,
            previous: self.end,
            last: Position { log, row, time },
            rows: Sealed::new(&rows, member.fleet.policy.log_key, &context).ok_or("the policy's log key is damaged")?,
        }))
    }
}

fn to_row((event, is_altered): (Event, bool)) -> Row {
    Row {
        row: Some(event.id),
        time: event.microseconds(),
        event: event.event_type,
        from: event.host_id,
        who: event.identity.who,
        credential: event.identity.credential,
        key: event.identity.key,
        detail: event.detail,
        is_altered,
    }
}
