//! How the sessions are doing, measured each second.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use farhand_protocol::LinkEstimate;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::lock;

const PERIOD: Duration = Duration::from_secs(1);
const MAX_SAMPLES: usize = 600;
/// Each figure's name for programs, and for people.
pub const FIGURES: [(&str, &str); 5] = [
    ("rtt_ms", "Round trip (ms)"),
    ("fps", "Updates a second"),
    ("bitrate_kbps", "Picture (kbit/s)"),
    ("packet_loss_pct", "Loss (%)"),
    ("jitter_ms", "Jitter (ms)"),
];

/// Counts the screen updates of one session.
#[derive(Default)]
pub struct Meter {
    updates: AtomicUsize,
    bytes: AtomicUsize,
}

impl Meter {
    pub fn count(&self, update: &[u8]) {
        self.updates.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(update.len(), Ordering::Relaxed);
    }
}

#[derive(Clone, Copy)]
struct Sample {
    at: Instant,
    viewer: u64,
    values: [f64; FIGURES.len()],
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub last: f64,
    pub mean: f64,
    pub p95: f64,
}

/// The latest samples, the newest first.
#[derive(Default)]
struct Window(VecDeque<Sample>);

impl Window {
    fn add(&mut self, sample: Sample) {
        self.0.truncate(MAX_SAMPLES - 1);
        self.0.push_front(sample);
    }

    /// Empty without samples.
    fn summary(&self) -> Vec<(&'static str, Summary)> {
        let summarise = |(at, (name, _))| {
            let mut values: Vec<f64> = self.0.iter().map(|sample| sample.values[at]).collect();
            let last = *values.first()?;
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            values.sort_by(f64::total_cmp);
            let [last, mean, p95] = [last, mean, values[(values.len() * 95).div_ceil(100) - 1]].map(rounded);
            Some((name, Summary { last, mean, p95 }))
        };

        FIGURES.into_iter().enumerate().filter_map(summarise).collect()
    }
}

#[derive(Default)]
pub struct Figures {
    /// Of all sessions together, past ones too.
    all: Mutex<Window>,
    live: Mutex<BTreeMap<u64, Window>>,
}

/// A session's place among the live ones.
struct Following<'f>(&'f Figures, u64);

impl Drop for Following<'_> {
    fn drop(&mut self) {
        lock(&self.0.live).remove(&self.1);
    }
}

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

impl Figures {
    /// Samples a session until this is dropped. Jitter is how far the round trip has moved since the last sample.
    pub async fn follow<T>(&self, viewer: u64, meter: &Meter, link: impl Fn() -> LinkEstimate) -> T {
        let _following = Following(self, viewer);
        let mut last = None;
        loop {
            let began = Instant::now();
            tokio::time::sleep(PERIOD).await;

            let rate =
                |counter: &AtomicUsize| counter.swap(0, Ordering::Relaxed) as f64 / began.elapsed().as_secs_f64();
            let LinkEstimate { round_trip, loss, .. } = link();
            let trip = round_trip.as_secs_f64() * 1e3;
            let jitter = last.replace(trip).map_or(0.0, |last| (trip - last).abs());
            let values = [
                trip,
                rate(&meter.updates),
                rate(&meter.bytes) / 125.0,
                loss * 100.0,
                jitter,
            ];

            let sample = Sample {
                at: Instant::now(),
                viewer,
                values,
            };
            lock(&self.all).add(sample);
            lock(&self.live).entry(viewer).or_default().add(sample);
        }
    }

    /// The last `count` samples of all sessions, the oldest first.
    pub fn recent(&self, count: usize) -> Vec<Value> {
        let sample = |&Sample { at, viewer, values }: &Sample| {
            let own = [
                ("age_seconds", json!(rounded(at.elapsed().as_secs_f64()))),
                ("viewer", json!(viewer)),
            ];
            own.into_iter()
                .chain(
                    FIGURES
                        .iter()
                        .zip(values)
                        .map(|(it, value)| (it.0, json!(rounded(value)))),
                )
                .collect()
        };

        lock(&self.all).0.iter().take(count).rev().map(sample).collect()
    }

    pub fn of_all(&self) -> Vec<(&'static str, Summary)> {
        lock(&self.all).summary()
    }

    pub fn of(&self, viewer: u64) -> impl Iterator<Item = (&'static str, Summary)> + use<> {
        lock(&self.live).get(&viewer).map(Window::summary).into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_is_of_the_latest_samples_alone() {
        let mut window = Window::default();
        assert!(window.summary().is_empty());
        for value in [1e9].into_iter().chain((1..=600).rev().map(f64::from)) {
            window.add(Sample {
                at: Instant::now(),
                viewer: 1,
                values: [value; 5],
            });
        }

        assert_eq!(
            window.summary()[0],
            (
                "rtt_ms",
                Summary {
                    last: 1.0,
                    mean: 300.5,
                    p95: 570.0
                }
            )
        );
    }
}
