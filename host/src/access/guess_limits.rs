//! Slows guessing, per source and overall. The caller supplies the time.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_protocol::Source;

use crate::lock;

/// A source's wrong guesses beyond this many cost 1 s, then 2, 4 and so on.
const FREE: u32 = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A source that has not guessed wrongly for this long starts afresh.
const FORGIVEN: Duration = Duration::from_secs(15 * 60);
/// All sources together get a wrong guess this often, and may run this many ahead.
const INTERVAL: Duration = Duration::from_secs(6);
const BURST: u32 = 19;
const MAX_SOURCES: usize = 4096;

/// The limit on the wrong guesses of all sources together. Every way in that takes the same secret shares one.
#[derive(Clone)]
pub struct OverallLimit(Arc<Mutex<Overall>>);

struct Overall {
    /// When the wrong guesses so far will have been paid for.
    paid_at: Instant,
    /// When each source last knew the secret. These are exempt, so that strangers cannot lock them out.
    known: HashMap<Source, Instant>,
}

impl OverallLimit {
    pub fn new(now: Instant) -> Self {
        Self(Arc::new(Mutex::new(Overall {
            paid_at: now,
            known: HashMap::new(),
        })))
    }

    /// How long `source` must wait before its next guess counts.
    pub fn wait(&self, now: Instant, source: Source) -> Option<Duration> {
        let overall = lock(&self.0);
        let wait = overall.paid_at.saturating_duration_since(now + BURST * INTERVAL);
        (!wait.is_zero() && !overall.known.contains_key(&source)).then_some(wait)
    }

    pub fn handle_right(&self, now: Instant, source: Source) {
        let known = &mut lock(&self.0).known;
        make_room(known, source, |&last| last);
        known.insert(source, now);
    }

    pub fn handle_wrong(&self, now: Instant) {
        let mut overall = lock(&self.0);
        overall.paid_at = overall.paid_at.max(now) + INTERVAL;
    }
}

/// The handshake's limits: waits that double for each source, and the overall limit.
pub struct Guesses {
    sources: HashMap<Source, Record>,
    pub overall: OverallLimit,
}

struct Record {
    wrong: u32,
    last: Instant,
}

impl Guesses {
    pub fn new(now: Instant) -> Self {
        Self {
            sources: HashMap::new(),
            overall: OverallLimit::new(now),
        }
    }

    /// How long `source` must wait before its next guess counts.
    pub fn wait(&self, now: Instant, source: Source) -> Option<Duration> {
        let own = self
            .sources
            .get(&source)
            .filter(|record| record.wrong > FREE)
            .map(|record| {
                let penalty = Duration::from_secs(1 << (record.wrong - FREE - 1).min(16)).min(LONGEST_WAIT);
                (record.last + penalty).saturating_duration_since(now)
            });

        own.max(self.overall.wait(now, source)).filter(|wait| !wait.is_zero())
    }

    /// The count of wrong guesses stays: a guesser may share an address with someone who keeps logging in.
    pub fn handle_right(&mut self, now: Instant, source: Source) {
        self.overall.handle_right(now, source);
    }

    pub fn handle_wrong(&mut self, now: Instant, source: Source) {
        self.overall.handle_wrong(now);
        make_room(&mut self.sources, source, |record| record.last);

        let record = self.sources.entry(source).or_insert(Record { wrong: 0, last: now });
        record.wrong = if now - record.last > FORGIVEN {
            1
        } else {
            record.wrong.saturating_add(1)
        };

        record.last = now;
    }
}

/// Drops the source that was seen longest ago, if the table is full and does not have `newcomer`.
fn make_room<T>(table: &mut HashMap<Source, T>, newcomer: Source, last_seen: impl Fn(&T) -> Instant) {
    if table.len() >= MAX_SOURCES
        && !table.contains_key(&newcomer)
        && let Some((&stalest, _)) = table.iter().min_by_key(|(_, entry)| last_seen(entry))
    {
        table.remove(&stalest);
    }
}
