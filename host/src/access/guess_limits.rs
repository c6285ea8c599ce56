//! Slows down guessing of the host's secret, for each source and for all together. The caller supplies the time.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_limits::{Rate, RateLimiter, SourceTable};
use farhand_protocol::Source;

use crate::support::lock;

/// After this many wrong guesses, a source must wait 1 s for the next, then 2 s, 4 s and so on.
const FREE_GUESSES: u32 = 4;
const MAX_BACKOFF: Duration = Duration::from_secs(60);
/// A source's count starts again if it has not guessed wrongly for this long.
const RESET_AFTER: Duration = Duration::from_secs(15 * 60);
/// How often all sources together may guess wrongly.
const GLOBAL_RATE: Rate = Rate::new(Duration::from_secs(6), 20);
const MAX_SOURCES: usize = 4096;

/// The handshake's limits: a backoff for each source, and the global limit.
pub struct GuessLimits {
    sources: SourceTable<Source, WrongGuesses>,
    pub global_limit: GlobalGuessLimit,
}

struct WrongGuesses {
    count: u32,
    last_at: Instant,
}

impl GuessLimits {
    pub fn new(now: Instant) -> Self {
        Self {
            sources: SourceTable::new(MAX_SOURCES),
            global_limit: GlobalGuessLimit::new(now),
        }
    }

    /// How long `source` must wait before its next guess is checked.
    pub fn wait(&self, now: Instant, source: Source) -> Option<Duration> {
        let backoff = self.sources.get(source).and_then(|guesses| guesses.backoff(now));
        backoff.max(self.global_limit.wait(now, source))
    }

    /// The source's count of wrong guesses stays, since a guesser may share an address with someone who keeps logging
    /// in.
    pub fn handle_right(&mut self, now: Instant, source: Source) {
        self.global_limit.handle_right(now, source);
    }

    pub fn handle_wrong(&mut self, now: Instant, source: Source) {
        self.global_limit.handle_wrong(now);

        let none_yet = || WrongGuesses { count: 0, last_at: now };
        let guesses = self.sources.get_or_evict(source, |guesses| guesses.last_at, none_yet);
        if now - guesses.last_at > RESET_AFTER {
            guesses.count = 0;
        }
        guesses.count = guesses.count.saturating_add(1);
        guesses.last_at = now;
    }
}

impl WrongGuesses {
    /// What is left of the wait after the last wrong guess.
    fn backoff(&self, now: Instant) -> Option<Duration> {
        let doublings = self.count.checked_sub(FREE_GUESSES + 1)?.min(16);
        let backoff = Duration::from_secs(1 << doublings).min(MAX_BACKOFF);

        let left = (self.last_at + backoff).saturating_duration_since(now);
        (!left.is_zero()).then_some(left)
    }
}

/// The limit on the wrong guesses of all sources together. All ways in that take the same secret share one.
#[derive(Clone)]
pub struct GlobalGuessLimit(Arc<Mutex<GlobalState>>);

struct GlobalState {
    wrong_guesses: RateLimiter,
    /// When each source last gave the right secret. These sources are exempt, so that others cannot lock them out.
    known: SourceTable<Source, Instant>,
}

impl GlobalGuessLimit {
    pub fn new(now: Instant) -> Self {
        Self(Arc::new(Mutex::new(GlobalState {
            wrong_guesses: RateLimiter::new(GLOBAL_RATE, now),
            known: SourceTable::new(MAX_SOURCES),
        })))
    }

    /// How long `source` must wait before its next guess is checked.
    pub fn wait(&self, now: Instant, source: Source) -> Option<Duration> {
        let state = lock(&self.0);
        if state.known.get(source).is_some() {
            return None;
        }
        state.wrong_guesses.wait_time(now)
    }

    pub fn handle_right(&self, now: Instant, source: Source) {
        let mut state = lock(&self.0);
        let last_seen = state.known.get_or_evict(source, |&seen_at| seen_at, || now);
        *last_seen = now;
    }

    pub fn handle_wrong(&self, now: Instant) {
        lock(&self.0).wrong_guesses.charge(now);
    }
}
