//! Tells a quiet peer from a vanished one.

use std::time::{Duration, Instant};

/// Each end says something at least this often.
pub const BEAT: Duration = Duration::from_secs(5);
/// A peer that has said nothing for this long is gone.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub struct Keepalive {
    spoke: Instant,
    heard: Instant,
}

impl Keepalive {
    pub fn new(now: Instant) -> Self {
        Self { spoke: now, heard: now }
    }

    pub fn handle_spoke(&mut self, now: Instant) {
        self.spoke = now;
    }

    pub fn handle_heard(&mut self, now: Instant) {
        self.heard = now;
    }

    pub fn next_beat(&self) -> Instant {
        self.spoke + BEAT
    }

    pub fn give_up_at(&self) -> Instant {
        self.heard + PATIENCE
    }
}
