//! Slows guessing, per source and overall.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Source;

/// A source's wrong guesses beyond this many cost 1 s, then 2, 4 and so on.
const FREE: u32 = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A source that has not guessed wrongly for this long starts afresh.
const FORGIVEN: Duration = Duration::from_secs(15 * 60);
/// All sources together get a wrong guess this often, and may run this many ahead.
const INTERVAL: Duration = Duration::from_secs(6);
const BURST: u32 = 19;
const MAX_SOURCES: usize = 4096;

pub struct Guesses {
    sources: HashMap<Source, Record>,
    /// When the wrong guesses so far will have been paid for.
    paid_at: Instant,
}

struct Record {
    wrong: u32,
    last: Instant,
    /// It has known the secret, so strangers cannot lock it out.
    is_known: bool,
}

impl Guesses {
    pub fn new(now: Instant) -> Self {
        Self { sources: HashMap::new(), paid_at: now }
    }

    /// How long `source` must wait before its next guess counts.
    pub fn wait(&self, now: Instant, source: Source) -> Option<Duration> {
        let record = self.sources.get(&source);
        let own = record.filter(|record| record.wrong > FREE).map_or(Duration::ZERO, |record| {
            let penalty = Duration::from_secs(1 << (record.wrong - FREE - 1).min(16)).min(LONGEST_WAIT);
            (record.last + penalty).saturating_duration_since(now)
        });
        let shared = self.paid_at.saturating_duration_since(now + BURST * INTERVAL);
        let wait = if record.is_some_and(|record| record.is_known) { own } else { own.max(shared) };
        Some(wait).filter(|wait| !wait.is_zero())
    }

    /// The count of wrong guesses stays: a guesser may share an address with someone who keeps logging in.
    pub fn handle_right(&mut self, now: Instant, source: Source) {
        self.record(now, source).is_known = true;
    }

    pub fn handle_wrong(&mut self, now: Instant, source: Source) {
        self.paid_at = self.paid_at.max(now) + INTERVAL;
        let record = self.record(now, source);
        record.wrong = if now - record.last > FORGIVEN { 1 } else { record.wrong.saturating_add(1) };
        record.last = now;
    }

    fn record(&mut self, now: Instant, source: Source) -> &mut Record {
        if self.sources.len() >= MAX_SOURCES
            && let Some((&stalest, _)) = self.sources.iter().min_by_key(|(_, record)| (record.is_known, record.last))
        {
            self.sources.remove(&stalest);
        }
        self.sources.entry(source).or_insert(Record { wrong: 0, last: now, is_known: false })
    }
}
