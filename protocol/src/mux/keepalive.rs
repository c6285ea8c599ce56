//! Tells a quiet peer from a vanished one.

use std::time::{Duration, Instant};

/// Each end says something at least this often.
pub const BEAT: Duration = Duration::from_secs(5);
/// A peer that has said nothing for this long is gone.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub struct Keepalive {
    spoke: Instant,
    heard: Instant,
    beat: Duration,
    patience: Duration,
    /// When to give up sooner, because there is other reason to think the peer gone.
    suspected_until: Option<Instant>,
}

impl Keepalive {
    pub fn new(now: Instant) -> Self {
        Self {
            spoke: now,
            heard: now,
            beat: BEAT,
            patience: PATIENCE,
            suspected_until: None,
        }
    }

    /// For a connection that need only stay open: it says just enough for routers to remember it.
    pub fn relax(&mut self) {
        (self.beat, self.patience) = (Duration::from_secs(60), Duration::from_secs(86_400));
    }

    pub fn handle_spoke(&mut self, now: Instant) {
        self.spoke = now;
    }

    pub fn handle_heard(&mut self, now: Instant) {
        (self.heard, self.suspected_until) = (now, None);
    }

    pub fn suspect(&mut self, until: Instant) {
        self.suspected_until = Some(until);
    }

    pub fn heard_at(&self) -> Instant {
        self.heard
    }

    pub fn next_beat(&self) -> Instant {
        self.spoke + self.beat
    }

    pub fn give_up_at(&self) -> Instant {
        self.suspected_until.unwrap_or(self.heard + self.patience)
    }
}
