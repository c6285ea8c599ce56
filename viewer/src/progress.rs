//! A transfer's progress and speed, in words.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use farhand_channels::files::Progress;

/// The speed is that of this long.
const SPAN: Duration = Duration::from_secs(3);

/// In the units that file managers use, to three digits.
pub fn bytes(count: u64) -> String {
    let mut value = count as f64;
    let mut units = ["B", "kB", "MB", "GB", "TB"].as_slice();
    while value >= 999.5 && units.len() > 1 {
        (value, units) = (value / 1000.0, &units[1..]);
    }

    let decimals = if count < 1000 {
        0
    } else {
        usize::from(value < 99.95) + usize::from(value < 9.995)
    };
    format!("{value:.decimals$} {}", units[0])
}

/// From 0 to 1.
pub fn share(progress: Progress) -> f32 {
    progress.done() as f32 / progress.total.max(1) as f32
}

#[derive(Default)]
pub struct Speedometer(VecDeque<(Instant, u64)>);

impl Speedometer {
    /// As in `12.0 MB of 27.5 MB, 2.31 MB/s`.
    pub fn describe(&mut self, now: Instant, progress: Progress) -> String {
        let [done, total, speed] = self.measure(now, progress);
        format!("{done} of {total}, {speed}/s")
    }

    /// The three amounts in that.
    pub fn measure(&mut self, now: Instant, progress: Progress) -> [String; 3] {
        self.0.retain(|&(at, _)| now - at <= SPAN);
        self.0.push_back((now, progress.moved));
        let (since, before) = self.0[0];
        let speed = progress.moved.saturating_sub(before) as f64 / (now - since).as_secs_f64().max(0.1);
        [progress.done(), progress.total, speed as u64].map(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_three_digits() {
        assert_eq!(
            [0, 999, 1000, 12_345, 999_600, 2_000_000_000].map(bytes),
            ["0 B", "999 B", "1.00 kB", "12.3 kB", "1.00 MB", "2.00 GB"]
        );
    }

    #[test]
    fn the_speed_is_recent_and_leaves_out_what_was_spared() {
        let mut meter = Speedometer::default();
        let start = Instant::now();
        let mut progress = Progress::default();
        (progress.total, progress.spared) = (100_000, 50_000);

        let lines = [(0, 0), (10, 30_000), (12, 34_000)].map(|(seconds, moved)| {
            progress.moved = moved;
            meter.describe(start + Duration::from_secs(seconds), progress)
        });
        assert_eq!(lines[2], "84.0 kB of 100 kB, 2.00 kB/s");
    }
}
