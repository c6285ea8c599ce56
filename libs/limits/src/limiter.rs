//! The rate limiter. It uses the generic cell rate algorithm, which is a token bucket that stores only one instant.

use std::time::{Duration, Instant};

/// Limits how often something happens.
///
/// Each event costs time, and the limiter remembers when all events so far will have been paid for. An event must wait
/// while that instant is further ahead than the rate's tolerance.
///
/// Use [`Self::try_acquire`] if every event counts. If only some do, such as wrong guesses, call [`Self::wait_time`]
/// before each and [`Self::charge`] after those that count.
#[derive(Clone, Copy, Debug)]
pub struct RateLimiter {
    rate: Rate,
    paid_at: Instant,
}

/// How often events may happen.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// The cost of one event, which is the time between events in the long run.
    pub interval: Duration,
    /// How much unpaid time there may be before the next event has to wait.
    pub tolerance: Duration,
}

impl Rate {
    /// One event each `interval`, of which `burst` may come at once. At least one always may.
    pub const fn new(interval: Duration, burst: u32) -> Self {
        Self {
            interval,
            tolerance: interval.saturating_mul(burst.saturating_sub(1)),
        }
    }
}

impl RateLimiter {
    /// Makes a limiter that has its whole burst available.
    pub fn new(rate: Rate, now: Instant) -> Self {
        Self { rate, paid_at: now }
    }

    /// Counts an event if it may happen now. Otherwise nothing is counted, and the error says how long to wait.
    pub fn try_acquire(&mut self, now: Instant) -> Result<(), Duration> {
        if let Some(wait) = self.wait_time(now) {
            return Err(wait);
        }

        self.charge(now);
        Ok(())
    }

    /// Returns how long the next event must wait, or `None` if it may happen now.
    pub fn wait_time(&self, now: Instant) -> Option<Duration> {
        let wait = self.paid_at.saturating_duration_since(now + self.rate.tolerance);
        (!wait.is_zero()).then_some(wait)
    }

    /// Counts an event, even if it is over the limit.
    pub fn charge(&mut self, now: Instant) {
        self.charge_time(now, self.rate.interval);
    }

    /// Counts an event that has a cost of its own, such as the time that its bytes take at some bit rate.
    pub fn charge_time(&mut self, now: Instant, cost: Duration) {
        self.paid_at = self.paid_at.max(now) + cost;
    }

    /// Takes back one event that has been counted.
    pub fn refund(&mut self) {
        self.paid_at = self.paid_at.checked_sub(self.rate.interval).unwrap_or(self.paid_at);
    }

    /// Whether the whole burst is available again, so that the limiter can be forgotten.
    pub fn is_idle(&self, now: Instant) -> bool {
        self.paid_at <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_burst_is_followed_by_the_steady_rate() {
        let start = Instant::now();
        let mut limiter = RateLimiter::new(Rate::new(SECOND, 3), start);

        let burst = [start; 4].map(|now| limiter.try_acquire(now));
        assert_eq!(burst, [Ok(()), Ok(()), Ok(()), Err(SECOND)]);

        let later = [start + SECOND; 2].map(|now| limiter.try_acquire(now));
        assert_eq!(later, [Ok(()), Err(SECOND)]);

        assert!(!limiter.is_idle(start + 3 * SECOND));
        assert!(limiter.is_idle(start + 4 * SECOND));
    }

    #[test]
    fn a_refund_frees_one_event() {
        let now = Instant::now();
        let mut limiter = RateLimiter::new(Rate::new(SECOND, 1), now);

        limiter.charge(now);
        assert_eq!(limiter.wait_time(now), Some(SECOND));

        limiter.refund();
        assert_eq!(limiter.wait_time(now), None);
    }
}
