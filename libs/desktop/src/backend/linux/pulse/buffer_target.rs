//! Decides how much sound the server buffers ahead: little, unless underruns show that the machine is too busy for
//! that.

use std::time::{Duration, Instant};

const MIN_MILLISECONDS: u32 = 25;
const MAX_MILLISECONDS: u32 = 250;
/// After this long with no underrun, the target shrinks by a quarter.
const SHRINK_INTERVAL: Duration = Duration::from_secs(10);

pub struct BufferTarget {
    milliseconds: u32,
    changed_at: Instant,
}

impl BufferTarget {
    pub fn new(now: Instant) -> Self {
        Self {
            milliseconds: MIN_MILLISECONDS,
            changed_at: now,
        }
    }

    pub fn milliseconds(&self) -> u32 {
        self.milliseconds
    }

    pub fn handle_underrun(&mut self, now: Instant) {
        self.milliseconds = (self.milliseconds * 3 / 2).min(MAX_MILLISECONDS);
        self.changed_at = now;
    }

    pub fn handle_time(&mut self, now: Instant) {
        if now >= self.changed_at + SHRINK_INTERVAL {
            self.milliseconds = (self.milliseconds * 3 / 4).max(MIN_MILLISECONDS);
            self.changed_at = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_grows_with_each_underrun_up_to_a_limit_and_shrinks_without_them() {
        let start = Instant::now();
        let mut target = BufferTarget::new(start);
        for expected in [37, 55, 82, 123, 184, 250, 250] {
            target.handle_underrun(start);
            assert_eq!(target.milliseconds(), expected);
        }

        let mut at = |second| {
            target.handle_time(start + Duration::from_secs(second));
            target.milliseconds()
        };
        assert_eq!([at(9), at(10), at(19)], [250, 187, 187]);
        assert_eq!((20..200).map(at).last(), Some(25));
    }
}
