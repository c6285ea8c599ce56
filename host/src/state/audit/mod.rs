//! The audit log, which records who did what.
//!
//! It never holds what was typed or copied, nor a plan's arguments, variables or errors.

mod database;
mod event;
mod recorder;

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use database::{AuditDatabase, Filter, Verdict};
pub use event::{Event, Identity};
use farhand_limits::{Rate, RateLimiter};
use farhand_protocol::printable;
use farhand_system::Home;
pub use recorder::AuditRecorder;
use tokio::sync::Notify;

use crate::support::{BackgroundQueue, lock};

/// The source of events that happen at this machine, and so have no address.
const LOCAL: &str = "local";
const MAX_DETAIL: usize = 1000;
const DRAIN_TIME: Duration = Duration::from_secs(10);
/// Failed logins get this many rows at once, and then one per interval, so that no attacker can push other rows
/// out.
const FAILED_LOGIN_BURST: u32 = 200;
const FAILED_LOGIN_INTERVAL: Duration = Duration::from_secs(30);

/// Writes events on a thread of its own, so that a slow disk blocks no session. Dropping the last clone waits for the
/// queued events.
#[derive(Clone)]
pub struct Audit(Arc<Shared>);

struct Shared {
    queue: BackgroundQueue<Event>,
    /// How many events have been lost to a full queue or a failed write, since the log last said so.
    lost: Arc<AtomicU64>,
    failed_logins: Mutex<FailedLoginLimit>,
    written: Arc<Notify>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.queue.drain(DRAIN_TIME);
    }
}

impl Audit {
    /// Starts the writing thread. Without a home folder, events are dropped.
    pub fn start(home: Option<Home>) -> Self {
        let lost = Arc::new(AtomicU64::new(0));
        let written = Arc::new(Notify::new());
        let mut writer = Writer {
            home,
            written: written.clone(),
            lost: lost.clone(),
            is_failing: false,
        };

        Self(Arc::new(Shared {
            queue: BackgroundQueue::start(move |events| writer.write(events)),
            lost,
            failed_logins: FailedLoginLimit::new(Instant::now()).into(),
            written,
        }))
    }

    pub fn record(&self, kind: &str, source: IpAddr, viewer: Option<u64>, detail: impl Display) {
        self.recorder(source, viewer).record(kind, detail);
    }

    fn add(&self, kind: &str, source: Option<IpAddr>, viewer: Option<u64>, identity: &Identity, mut detail: String) {
        if kind == "auth_fail" {
            match lock(&self.0.failed_logins).take(Instant::now()) {
                None => return,
                Some(0) => {}
                Some(skipped) => detail = format!("after {skipped} that have no row: {detail}"),
            }
        }

        let source = match source {
            Some(address) => address.to_canonical().to_string(),
            None => LOCAL.to_owned(),
        };
        let mut detail = printable(&detail).into_owned();
        if detail.len() > MAX_DETAIL {
            let cut = detail.floor_char_boundary(MAX_DETAIL - '…'.len_utf8());
            detail.replace_range(cut.., "…");
        }

        let mut event = Event::new(kind, source, viewer, detail);
        event.identity = identity.clone();
        if !self.0.queue.push(event) {
            self.0.lost.fetch_add(1, Relaxed);
        }
    }

    /// Waits until this process has written more rows.
    pub async fn written(&self) {
        self.0.written.notified().await;
    }

    /// Waits some seconds for the queued events to be written.
    pub fn drain(&self) {
        self.0.queue.drain(DRAIN_TIME);
    }
}

/// The state of the writing thread.
struct Writer {
    home: Option<Home>,
    written: Arc<Notify>,
    lost: Arc<AtomicU64>,
    /// Whether the last write failed. The host warns once for each series of failures.
    is_failing: bool,
}

impl Writer {
    fn write(&mut self, mut events: Vec<Event>) {
        let Some(home) = &self.home else { return };
        if events.is_empty() {
            return;
        }

        let count = events.len() as u64;
        let lost_earlier = self.lost.swap(0, Relaxed);
        if lost_earlier > 0 {
            let detail = format!("{lost_earlier} events could not be written");
            events.insert(0, Event::new("lost", LOCAL.to_owned(), None, detail));
        }

        let written = AuditDatabase::open(home).and_then(|mut database| database.append(events));
        if let Err(error) = &written {
            self.lost.fetch_add(count + lost_earlier, Relaxed);
            if !self.is_failing {
                log::warn!("the audit log is not being written: {error}");
            }
        }
        self.is_failing = written.is_err();
        self.written.notify_one();
    }
}

/// Limits the rows for failed logins, and counts the logins that get none. The caller supplies the time.
struct FailedLoginLimit {
    rows: RateLimiter,
    skipped: u64,
}

impl FailedLoginLimit {
    fn new(now: Instant) -> Self {
        Self {
            rows: RateLimiter::new(Rate::new(FAILED_LOGIN_INTERVAL, FAILED_LOGIN_BURST), now),
            skipped: 0,
        }
    }

    /// Takes one row, and returns how many logins were skipped before it. Returns `None` if the limit is reached.
    fn take(&mut self, now: Instant) -> Option<u64> {
        if self.rows.try_acquire(now).is_err() {
            self.skipped += 1;
            return None;
        }
        Some(std::mem::take(&mut self.skipped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_refusals_is_counted_and_not_kept() {
        let start = Instant::now();
        let mut limit = FailedLoginLimit::new(start);
        assert_eq!(
            (0..FAILED_LOGIN_BURST + 50)
                .filter_map(|_| limit.take(start))
                .collect::<Vec<_>>(),
            vec![0; FAILED_LOGIN_BURST as usize]
        );

        assert_eq!(
            [(); 2].map(|()| limit.take(start + FAILED_LOGIN_INTERVAL)),
            [Some(50), None]
        );
    }

    #[test]
    fn lost_events_are_counted_in_the_log_and_a_long_detail_is_cut() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let audit = Audit::start(Some(home.clone()));
        let obstacle = home.file("audit.db");
        std::fs::create_dir(&obstacle).unwrap();
        for number in 0..3 {
            audit.local_recorder().record("test", number);
        }
        audit.drain();
        std::fs::remove_dir(obstacle).unwrap();
        audit.local_recorder().record("test", "é".repeat(600));
        drop(audit);

        let details = AuditDatabase::open(&home)
            .unwrap()
            .list(&Filter::default(), 9)
            .unwrap()
            .into_iter()
            .map(|event| event.detail);

        assert_eq!(
            Vec::from_iter(details),
            ["é".repeat(498) + "…", "3 events could not be written".to_owned()]
        );
    }
}
