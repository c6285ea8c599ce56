//! How much sound the server is given in advance: little, unless this machine proves too busy for that.

use std::time::{Duration, Instant};

/// In milliseconds.
const LEAST: u32 = 25;
const MOST: u32 = 250;
/// After this long with no underrun, it tries a quarter less.
const CALM: Duration = Duration::from_secs(10);

pub struct Depth {
    milliseconds: u32,
    changed_at: Instant,
}

impl Depth {
    pub fn new(now: Instant) -> Self {
        Self {
            milliseconds: LEAST,
            changed_at: now,
        }
    }

    pub fn milliseconds(&self) -> u32 {
        self.milliseconds
    }

    pub fn handle_underrun(&mut self, now: Instant) {
        (self.milliseconds, self.changed_at) = ((self.milliseconds * 3 / 2).min(MOST), now);
    }

    pub fn handle_time(&mut self, now: Instant) {
        if now >= self.changed_at + CALM {
            (self.milliseconds, self.changed_at) = ((self.milliseconds * 3 / 4).max(LEAST), now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_deepens_with_each_underrun_up_to_a_limit_and_drains_in_calm() {
        let start = Instant::now();
        let mut depth = Depth::new(start);
        let grown = [(); 7].map(|()| (depth.handle_underrun(start), depth.milliseconds()).1);
        assert_eq!(grown, [37, 55, 82, 123, 184, 250, 250]);

        let mut at = |second| {
            (
                depth.handle_time(start + Duration::from_secs(second)),
                depth.milliseconds(),
            )
                .1
        };

        assert_eq!([at(9), at(10), at(19)], [250, 187, 187]);
        assert_eq!((20..200).map(at).last(), Some(25));
    }
}
