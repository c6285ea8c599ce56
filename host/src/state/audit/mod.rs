//! The log of who did what. It never holds what was typed or copied, nor a plan's arguments, variables or errors.

mod command;
mod log;
mod witness;

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use command::{AuditCommand, execute};
use farhand_desktop::Home;
use farhand_protocol::printable;
pub use witness::Witness;

use self::log::Event;
pub use self::log::{Log, Verdict};
use crate::lock;
use crate::spool::Spool;

/// In place of an address, for what is done at this machine.
const LOCAL: &str = "local";
const MAX_DETAIL: usize = 1000;
const DRAIN_TIME: Duration = Duration::from_secs(10);
/// Refused logins get this many rows at once, and then one in this long, so that no stranger can push the rest out.
const REFUSALS: (u32, Duration) = (200, Duration::from_secs(30));

/// Writes on a thread of its own, so that a slow disk holds up no session. The last clone to go waits for that.
#[derive(Clone)]
pub struct Audit(Arc<Shared>);

struct Shared {
    spool: Spool<Event>,
    /// The events that there was no room for, in the queue or on the disk, since that was last noted.
    lost: Arc<AtomicU64>,
    refusals: Mutex<Ration>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.spool.drain(DRAIN_TIME);
    }
}

impl Audit {
    /// Without a home, nothing is kept.
    pub fn start(home: Option<Home>) -> Self {
        let lost = Arc::new(AtomicU64::new(0));
        let mut was_well = true;
        let missed = lost.clone();
        let spool = Spool::start(move |mut events: Vec<Event>| {
            let Some(home) = home.as_ref().filter(|_| !events.is_empty()) else {
                return;
            };

            let count = events.len() as u64;
            let earlier = missed.swap(0, Relaxed);
            let confession = format!("{earlier} events could not be written");
            events.splice(
                ..0,
                (earlier > 0).then(|| Event::new("lost", LOCAL.to_owned(), None, confession)),
            );

            let written = Log::open(home).and_then(|mut log| log.append(events));
            if let Err(why) = &written {
                missed.fetch_add(count + earlier, Relaxed);
                was_well.then(|| ::log::warn!("the audit log is not being written: {why}"));
            }

            was_well = written.is_ok();
        });

        Self(Arc::new(Shared {
            spool,
            lost,
            refusals: Ration::new(Instant::now()).into(),
        }))
    }

    pub fn note(&self, kind: &str, source: IpAddr, viewer: Option<u64>, detail: impl Display) {
        self.witness(source, viewer).note(kind, detail);
    }

    fn add(&self, kind: &str, source: Option<IpAddr>, viewer: Option<u64>, mut detail: String) {
        if kind == "auth_fail" {
            match lock(&self.0.refusals).take(Instant::now()) {
                None => return,
                Some(0) => {}
                Some(passed) => detail = format!("after {passed} that have no row: {detail}"),
            }
        }

        let source = source.map_or(LOCAL.to_owned(), |it| it.to_canonical().to_string());
        let mut detail = printable(&detail).into_owned();
        if detail.len() > MAX_DETAIL {
            detail.replace_range(detail.floor_char_boundary(MAX_DETAIL - '…'.len_utf8()).., "…");
        }

        if !self.0.spool.push(Event::new(kind, source, viewer, detail)) {
            self.0.lost.fetch_add(1, Relaxed);
        }
    }

    /// Gives what is waiting some seconds to be written.
    pub fn drain(&self) {
        self.0.spool.drain(DRAIN_TIME);
    }
}

/// Counts against [`REFUSALS`]. It is handed the time.
struct Ration {
    /// When it will be whole again.
    rested_at: Instant,
    passed_over: u64,
}

impl Ration {
    fn new(now: Instant) -> Self {
        Self {
            rested_at: now,
            passed_over: 0,
        }
    }

    /// If there is a row to be had: how many have gone without since the last.
    fn take(&mut self, now: Instant) -> Option<u64> {
        let (burst, spacing) = REFUSALS;
        let rested_at = self.rested_at.max(now) + spacing;
        if rested_at > now + spacing * burst {
            self.passed_over += 1;
            return None;
        }

        self.rested_at = rested_at;
        Some(std::mem::take(&mut self.passed_over))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_refusals_is_counted_and_not_kept() {
        let start = Instant::now();
        let (burst, spacing) = REFUSALS;
        let mut ration = Ration::new(start);
        assert_eq!(
            (0..burst + 50).filter_map(|_| ration.take(start)).collect::<Vec<_>>(),
            vec![0; burst as usize]
        );

        assert_eq!([(); 2].map(|()| ration.take(start + spacing)), [Some(50), None]);
    }

    #[test]
    fn what_could_not_be_written_is_owned_up_to_and_a_long_detail_is_cut() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let audit = Audit::start(Some(home.clone()));
        let obstacle = home.file("audit.db");
        std::fs::create_dir(&obstacle).unwrap();
        (0..3).for_each(|n| audit.here().note("test", n));
        audit.drain();
        std::fs::remove_dir(obstacle).unwrap();
        audit.here().note("test", "é".repeat(600));
        drop(audit);

        let details = Log::open(&home)
            .unwrap()
            .list(None, None, 9)
            .unwrap()
            .into_iter()
            .map(|event| event.detail);

        assert_eq!(
            Vec::from_iter(details),
            ["é".repeat(498) + "…", "3 events could not be written".to_owned()]
        );
    }
}
