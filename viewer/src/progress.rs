//! Formats a transfer's progress and speed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use farhand_channels::files::Progress;

/// The speed is averaged over this long.
const SPEED_WINDOW: Duration = Duration::from_secs(3);

/// Formats a size to three digits, in the decimal units that file managers use.
pub fn format_bytes(count: u64) -> String {
    const UNITS: [&str; 5] = ["B", "kB", "MB", "GB", "TB"];

    let mut value = count as f64;
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < UNITS.len() {
        value /= 1000.0;
        unit += 1;
    }

    let decimals = if count < 1000 || value >= 99.95 {
        0
    } else if value >= 9.995 {
        1
    } else {
        2
    };
    format!("{value:.decimals$} {}", UNITS[unit])
}

/// How much of a transfer is done, from 0 to 1.
pub fn fraction_done(progress: Progress) -> f32 {
    progress.done() as f32 / progress.total.max(1) as f32
}

/// Measures a transfer's recent speed.
#[derive(Default)]
pub struct SpeedMeter {
    /// How many bytes had moved at each recent measurement.
    samples: VecDeque<(Instant, u64)>,
}

/// A transfer's amounts, formatted by [`format_bytes`].
pub struct Amounts {
    pub done: String,
    pub total: String,
    pub per_second: String,
}

impl SpeedMeter {
    /// Measures, and returns a line such as `12.0 MB of 27.5 MB, 2.31 MB/s`.
    pub fn describe(&mut self, now: Instant, progress: Progress) -> String {
        let amounts = self.measure(now, progress);
        format!("{} of {}, {}/s", amounts.done, amounts.total, amounts.per_second)
    }

    pub fn measure(&mut self, now: Instant, progress: Progress) -> Amounts {
        self.samples.retain(|&(at, _)| now - at <= SPEED_WINDOW);
        self.samples.push_back((now, progress.moved));

        let (since, moved_before) = self.samples[0];
        let seconds = (now - since).as_secs_f64().max(0.1);
        let speed = progress.moved.saturating_sub(moved_before) as f64 / seconds;
        Amounts {
            done: format_bytes(progress.done()),
            total: format_bytes(progress.total),
            per_second: format_bytes(speed as u64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_three_digits() {
        assert_eq!(
            [0, 999, 1000, 12_345, 999_600, 2_000_000_000].map(format_bytes),
            ["0 B", "999 B", "1.00 kB", "12.3 kB", "1.00 MB", "2.00 GB"]
        );
    }

    #[test]
    fn the_speed_is_recent_and_leaves_out_what_was_spared() {
        let mut meter = SpeedMeter::default();
        let start = Instant::now();
        let mut progress = Progress::default();
        progress.total = 100_000;
        progress.spared = 50_000;

        let lines = [(0, 0), (10, 30_000), (12, 34_000)].map(|(seconds, moved)| {
            progress.moved = moved;
            meter.describe(start + Duration::from_secs(seconds), progress)
        });
        assert_eq!(lines[2], "84.0 kB of 100 kB, 2.00 kB/s");
    }
}
