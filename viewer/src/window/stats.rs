//! The statistics that show how well the session is running.

use std::time::{Duration, Instant};

use farhand_protocol::transport::{Route, Transport};
use farhand_ui::phrase;

const UPDATE_INTERVAL: Duration = Duration::from_secs(1);

/// Turns [`Counters`] into lines to show, once a second.
#[derive(Default)]
pub struct Stats {
    previous: Option<(Instant, Counters)>,
    lines: StatsLines,
}

/// Each line's untranslated label, and its value if that is known.
pub type StatsLines = [(&'static str, Option<String>); 5];

/// Running totals of the pictures that have arrived, and the host's last measurement of the path.
#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub pictures: u64,
    pub bytes: u64,
    pub quality: Option<PathQuality>,
}

#[derive(Clone, Copy)]
pub struct PathQuality {
    pub round_trip_us: u32,
    pub lost_per_million: u32,
}

impl Stats {
    /// When the next update is due. `None` means at once.
    pub fn due(&self) -> Option<Instant> {
        self.previous.map(|(at, _)| at + UPDATE_INTERVAL)
    }

    pub fn update(&mut self, now: Instant, path: Option<(Transport, Route)>, counters: Counters) {
        let previous = self.previous.replace((now, counters));
        let since = previous.map(|(at, before)| (now - at, before));
        self.lines = format_lines(path, counters, since);
    }

    pub fn lines(&self) -> &StatsLines {
        &self.lines
    }
}

/// `since` has the time that has passed since the last update, and the counters as they were then.
fn format_lines(
    path: Option<(Transport, Route)>,
    counters: Counters,
    since: Option<(Duration, Counters)>,
) -> StatsLines {
    let mut round_trip = None;
    let mut loss = None;
    if let Some(quality) = counters.quality {
        round_trip = Some(format!("{:.1} ms", f64::from(quality.round_trip_us) / 1e3));
        // The other transports use TCP, which hides loss.
        if let Some((Transport::WebRtc, _)) = path {
            loss = Some(format!("{:.1} %", f64::from(quality.lost_per_million) / 1e4));
        }
    }

    let mut frame_rate = None;
    let mut bit_rate = None;
    if let Some((elapsed, before)) = since {
        let per_second = |count: u64| count as f64 / elapsed.as_secs_f64();
        frame_rate = Some(format!("{:.0} fps", per_second(counters.pictures - before.pictures)));
        bit_rate = Some(format!(
            "{:.2} Mbit/s",
            per_second(counters.bytes - before.bytes) * 8e-6
        ));
    }

    let path = path.map(|(transport, route)| format!("{transport}, {route}"));
    [
        (phrase("Path"), path),
        (phrase("Round trip"), round_trip),
        (phrase("Frames"), frame_rate),
        (phrase("Rate"), bit_rate),
        (phrase("Loss"), loss),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rates_are_those_of_the_last_period() {
        let before = Counters {
            pictures: 100,
            bytes: 1_000_000,
            quality: None,
        };
        let after = Counters {
            pictures: 220,
            bytes: 1_375_000,
            quality: Some(PathQuality {
                round_trip_us: 40_300,
                lost_per_million: 12_000,
            }),
        };
        let shown = format_lines(
            Some((Transport::WebRtc, Route::Direct)),
            after,
            Some((2 * UPDATE_INTERVAL, before)),
        )
        .map(|line| line.1.unwrap());

        assert_eq!(shown, ["webrtc, direct", "40.3 ms", "60 fps", "1.50 Mbit/s", "1.2 %"]);
    }
}
