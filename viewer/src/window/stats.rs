//! The figures that show how the session is doing.

use std::time::{Duration, Instant};

use farhand_protocol::transport::{Route, Transport};
use farhand_ui::phrase;

const PERIOD: Duration = Duration::from_secs(1);

/// Running totals of the pictures that have arrived, and the host's last word on the path.
#[derive(Clone, Copy, Default)]
pub struct Meter {
    pub pictures: u64,
    pub bytes: u64,
    /// The round trip in microseconds, and losses per million packets.
    pub path: Option<(u32, u32)>,
}

/// Phrases, and their values if they are known.
pub type Figures = [(&'static str, Option<String>); 5];

#[derive(Default)]
pub struct Stats {
    last: Option<(Instant, Meter)>,
    lines: Figures,
}

impl Stats {
    /// When the figures are next to be renewed; `None` if at once.
    pub fn due(&self) -> Option<Instant> {
        self.last.map(|(at, _)| at + PERIOD)
    }

    pub fn update(&mut self, now: Instant, path: Option<(Transport, Route)>, meter: Meter) {
        let since = self.last.replace((now, meter)).map(|(at, before)| (now - at, before));
        self.lines = lines(path, meter, since);
    }

    pub fn lines(&self) -> &Figures {
        &self.lines
    }
}

fn lines(path: Option<(Transport, Route)>, meter: Meter, since: Option<(Duration, Meter)>) -> Figures {
    let per_second = |count: fn(Meter) -> u64| {
        since.map(|(time, before)| (count(meter) - count(before)) as f64 / time.as_secs_f64())
    };
    let loss = match path {
        Some((Transport::WebRtc, _)) => meter.path.map(|(_, lost)| format!("{:.1} %", f64::from(lost) / 1e4)),
        // TCP hides it.
        _ => None,
    };
    [
        (
            phrase("Path"),
            path.map(|(transport, route)| format!("{transport}, {route}")),
        ),
        (
            phrase("Round trip"),
            meter
                .path
                .map(|(round_trip, _)| format!("{:.1} ms", f64::from(round_trip) / 1e3)),
        ),
        (
            phrase("Frames"),
            per_second(|it| it.pictures).map(|rate| format!("{rate:.0} fps")),
        ),
        (
            phrase("Rate"),
            per_second(|it| it.bytes).map(|rate| format!("{:.2} Mbit/s", rate * 8e-6)),
        ),
        (phrase("Loss"), loss),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figures_are_those_of_the_last_period() {
        let before = Meter {
            pictures: 100,
            bytes: 1_000_000,
            path: None,
        };
        let after = Meter {
            pictures: 220,
            bytes: 1_375_000,
            path: Some((40_300, 12_000)),
        };
        let shown = lines(
            Some((Transport::WebRtc, Route::Direct)),
            after,
            Some((2 * PERIOD, before)),
        )
        .map(|line| line.1.unwrap());

        assert_eq!(shown, ["webrtc, direct", "40.3 ms", "60 fps", "1.50 Mbit/s", "1.2 %"]);
    }
}
