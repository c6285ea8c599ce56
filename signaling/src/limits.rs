//! Limits the connections and the relayed bytes of each source. It does no I/O, and is handed the time.

use std::time::{Duration, Instant};

use farhand_limits::{Rate, RateLimiter, SourceTable};
use farhand_protocol::{BitRate, Source};

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);
/// A source that has relayed no more than this is not worth remembering all day. Signaling takes far less.
const NEGLIGIBLE_BYTES: u64 = 1 << 20;

/// The limits, and what each source has used of them.
pub struct Limits {
    max_connections: u32,
    connection_rate: Rate,
    daily_quota: u64,
    sources: SourceTable<Source, Usage>,
}

struct Usage {
    open_connections: u32,
    new_connections: RateLimiter,
    day_began: Instant,
    relayed_bytes: u64,
}

impl Usage {
    /// Whether the source can be forgotten.
    fn is_idle(&self, now: Instant) -> bool {
        let has_used_quota = self.relayed_bytes > NEGLIGIBLE_BYTES && now < self.day_began + DAY;
        self.open_connections == 0 && self.new_connections.is_idle(now) && !has_used_quota
    }
}

impl Limits {
    /// Allows each source `max_connections` at once, as many new ones a minute, and `daily_quota` relayed bytes a day.
    pub fn new(max_connections: u32, daily_quota: u64) -> Self {
        // A source may connect while it is less than a whole minute ahead of its rate.
        let connection_rate = Rate {
            interval: MINUTE / max_connections.max(1),
            tolerance: MINUTE - Duration::from_nanos(1),
        };

        Self {
            max_connections,
            connection_rate,
            daily_quota,
            // A public server must not refuse a source because others are busy, so only idle sources are dropped.
            sources: SourceTable::new(usize::MAX),
        }
    }

    /// Returns whether `source` may open another connection. If so, [`Self::close_connection`] must follow.
    pub fn open_connection(&mut self, now: Instant, source: Source) -> bool {
        let unused = || Usage {
            open_connections: 0,
            new_connections: RateLimiter::new(self.connection_rate, now),
            day_began: now,
            relayed_bytes: 0,
        };
        let Some(usage) = self
            .sources
            .get_or_try_insert(source, |usage| usage.is_idle(now), unused)
        else {
            return false;
        };

        if usage.open_connections >= self.max_connections || usage.new_connections.try_acquire(now).is_err() {
            return false;
        }

        usage.open_connections += 1;
        true
    }

    /// Takes one connection off the count for this minute.
    pub fn refund(&mut self, source: Source) {
        if let Some(usage) = self.sources.get_mut(source) {
            usage.new_connections.refund();
        }
    }

    pub fn close_connection(&mut self, source: Source) {
        if let Some(usage) = self.sources.get_mut(source) {
            usage.open_connections -= 1;
        }
    }

    /// Counts relayed bytes, and returns whether `source` is still within its quota.
    pub fn count_relayed(&mut self, now: Instant, source: Source, bytes: usize) -> bool {
        let Some(usage) = self.sources.get_mut(source) else {
            return false;
        };

        if now >= usage.day_began + DAY {
            usage.day_began = now;
            usage.relayed_bytes = 0;
        }

        usage.relayed_bytes += bytes as u64;
        usage.relayed_bytes <= self.daily_quota
    }
}

/// Holds one direction of a call to a bit rate.
pub struct Throttle {
    bytes_per_second: f64,
    limiter: RateLimiter,
    /// How many bytes have been charged.
    pub total_bytes: usize,
}

impl Throttle {
    /// Each message has a cost of its own. A picture may pass at once if it takes no longer than the tolerance.
    const RATE: Rate = Rate {
        interval: Duration::ZERO,
        tolerance: Duration::from_millis(50),
    };

    pub fn new(rate: BitRate, now: Instant) -> Self {
        Self {
            bytes_per_second: rate.bytes_per_second(),
            limiter: RateLimiter::new(Self::RATE, now),
            total_bytes: 0,
        }
    }

    /// Counts a message of `bytes`, and returns until when it must wait, if at all.
    pub fn charge(&mut self, now: Instant, bytes: usize) -> Option<Instant> {
        self.total_bytes = self.total_bytes.saturating_add(bytes);

        let cost = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second);
        self.limiter.charge_time(now, cost);
        self.limiter.wait_time(now).map(|wait| now + wait)
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    fn source(number: u32) -> Source {
        IpAddr::from(number.to_be_bytes()).into()
    }

    #[test]
    fn a_source_is_limited_at_once_and_over_time_and_others_are_not() {
        let mut limits = Limits::new(3, 0);
        let now = Instant::now();
        assert_eq!(
            [1, 1, 1, 1, 2].map(|n| limits.open_connection(now, source(n))),
            [true, true, true, false, true]
        );

        for _ in 0..3 {
            limits.close_connection(source(1));
        }
        assert_eq!(
            [0, 1, 2].map(|seconds| limits.open_connection(now + seconds * MINUTE / 60, source(1))),
            [false, true, false]
        );
    }

    #[test]
    fn a_quota_lasts_a_day_and_idle_sources_are_forgotten() {
        let mut limits = Limits::new(3, 3 << 20);
        let now = Instant::now();
        limits.open_connection(now, source(0));
        assert_eq!(
            [2 << 20, 2 << 20].map(|bytes| limits.count_relayed(now, source(0), bytes)),
            [true, false]
        );

        limits.close_connection(source(0));
        for n in 1..20_000 {
            limits.open_connection(now + n * MINUTE / 60, source(n));
            limits.close_connection(source(n));
        }

        assert!(limits.sources.count() < 1200);
        assert_eq!(
            [DAY / 2, DAY].map(|later| limits.count_relayed(now + later, source(0), 1)),
            [false, true]
        );
    }

    #[test]
    fn a_limit_of_zero_admits_nobody() {
        assert!(!Limits::new(0, 0).open_connection(Instant::now(), source(1)));
    }

    #[test]
    fn a_throttle_lets_its_rate_through() {
        let start = Instant::now();
        let mut throttle = Throttle::new("8M".parse().unwrap(), start);
        let end = (0..1000).fold(start, |now, _| throttle.charge(now, 10_000).unwrap_or(now));
        assert!((9.9..10.0).contains(&(end - start).as_secs_f64()));
    }
}
