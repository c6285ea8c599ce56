//! What one source may use. No I/O and no clock.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use farhand_protocol::{BitRate, Source};

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);
/// A source that has relayed less than this, which is far more than signaling takes, is not worth remembering all day.
const TRIFLE: u64 = 1 << 20;

pub struct Limits {
    most: u32,
    quota: u64,
    sources: HashMap<Source, Usage>,
    /// The table is swept when it has grown to this size.
    sweep_at: usize,
}

struct Usage {
    open: u32,
    /// When the connections so far will have been paid for.
    paid_at: Instant,
    day_began: Instant,
    relayed: u64,
}

impl Limits {
    /// For `most` connections at once and a minute, and `quota` bytes a day.
    pub fn new(most: u32, quota: u64) -> Self {
        Self {
            most,
            quota,
            sources: HashMap::new(),
            sweep_at: 1024,
        }
    }

    /// Returns whether `source` may open another connection. If so, [`Self::leave`] must follow.
    pub fn enter(&mut self, now: Instant, source: Source) -> bool {
        if self.sources.len() >= self.sweep_at {
            self.sources
                .retain(|_, it| it.open > 0 || it.paid_at > now || (it.relayed > TRIFLE && now < it.day_began + DAY));
            self.sweep_at = 1024 + 2 * self.sources.len();
        }

        let usage = self.sources.entry(source).or_insert(Usage {
            open: 0,
            paid_at: now,
            day_began: now,
            relayed: 0,
        });

        let may_enter = usage.open < self.most && usage.paid_at < now + MINUTE;
        if may_enter {
            (usage.open, usage.paid_at) = (usage.open + 1, usage.paid_at.max(now) + MINUTE / self.most);
        }
        may_enter
    }

    /// Takes one connection off the count for this minute.
    pub fn refund(&mut self, source: Source) {
        self.sources
            .entry(source)
            .and_modify(|usage| usage.paid_at -= MINUTE / self.most);
    }

    pub fn leave(&mut self, source: Source) {
        self.sources.entry(source).and_modify(|usage| usage.open -= 1);
    }

    /// Returns whether `source` is within its quota.
    pub fn relay(&mut self, now: Instant, source: Source, bytes: usize) -> bool {
        let Some(usage) = self.sources.get_mut(&source) else {
            return false;
        };

        if now >= usage.day_began + DAY {
            (usage.day_began, usage.relayed) = (now, 0);
        }

        usage.relayed += bytes as u64;
        usage.relayed <= self.quota
    }
}

/// Holds one direction of a call to a rate.
pub struct Throttle {
    bytes_per_second: f64,
    paid_at: Option<Instant>,
    /// How much has passed.
    pub total: usize,
}

impl Throttle {
    /// A picture may pass at once if it is within this much of the rate's time.
    const BURST: Duration = Duration::from_millis(50);

    pub fn new(rate: BitRate) -> Self {
        Self {
            bytes_per_second: rate.bytes_per_second(),
            paid_at: None,
            total: 0,
        }
    }

    /// Until when `bytes` must wait, if at all.
    pub fn pass(&mut self, now: Instant, bytes: usize) -> Option<Instant> {
        self.total = self.total.saturating_add(bytes);
        let paid_at =
            self.paid_at.map_or(now, |at| at.max(now)) + Duration::from_secs_f64(bytes as f64 / self.bytes_per_second);
        self.paid_at = Some(paid_at);
        (paid_at > now + Self::BURST).then(|| paid_at - Self::BURST)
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
            [1, 1, 1, 1, 2].map(|n| limits.enter(now, source(n))),
            [true, true, true, false, true]
        );

        (0..3).for_each(|_| limits.leave(source(1)));
        assert_eq!(
            [0, 1, 2].map(|seconds| limits.enter(now + seconds * MINUTE / 60, source(1))),
            [false, true, false]
        );
    }

    #[test]
    fn a_quota_lasts_a_day_and_idle_sources_are_forgotten() {
        let mut limits = Limits::new(3, 3 << 20);
        let now = Instant::now();
        limits.enter(now, source(0));
        assert_eq!(
            [2 << 20, 2 << 20].map(|bytes| limits.relay(now, source(0), bytes)),
            [true, false]
        );

        limits.leave(source(0));
        for n in 1..20_000 {
            limits.enter(now + n * MINUTE / 60, source(n));
            limits.leave(source(n));
        }

        assert!(limits.sources.len() < 1200);
        assert_eq!(
            [DAY / 2, DAY].map(|later| limits.relay(now + later, source(0), 1)),
            [false, true]
        );
    }

    #[test]
    fn a_throttle_lets_its_rate_through() {
        let mut throttle = Throttle::new("8M".parse().unwrap());
        let start = Instant::now();
        let end = (0..1000).fold(start, |now, _| throttle.pass(now, 10_000).unwrap_or(now));
        assert!((9.9..10.0).contains(&(end - start).as_secs_f64()));
    }
}
