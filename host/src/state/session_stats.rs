//! Statistics of the sessions, such as round trip and frame rate. They are sampled each second and kept in memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use farhand_protocol::LinkEstimate;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::support::lock;

const PERIOD: Duration = Duration::from_secs(1);
const MAX_SAMPLES: usize = 600;
/// Each metric's name in JSON, and its label for people.
pub const METRICS: [(&str, &str); 5] = [
    ("rtt_ms", "Round trip (ms)"),
    ("fps", "Updates a second"),
    ("bitrate_kbps", "Picture (kbit/s)"),
    ("packet_loss_pct", "Loss (%)"),
    ("jitter_ms", "Jitter (ms)"),
];
const BYTES_PER_KILOBIT: f64 = 125.0;

/// The recent samples of all sessions.
#[derive(Default)]
pub struct SessionStats {
    /// The samples of all sessions together, including those that have ended.
    all: Mutex<SampleWindow>,
    /// The samples of each connected viewer, by its number.
    live: Mutex<BTreeMap<u64, SampleWindow>>,
}

impl SessionStats {
    /// Samples one session until the future is dropped. It never returns.
    pub async fn sample<T>(&self, viewer: u64, counter: &UpdateCounter, link: impl Fn() -> LinkEstimate) -> T {
        let _entry = LiveEntry { stats: self, viewer };
        let mut last_round_trip_ms = None;

        loop {
            let began = Instant::now();
            tokio::time::sleep(PERIOD).await;

            let per_second =
                |count: &AtomicUsize| count.swap(0, Ordering::Relaxed) as f64 / began.elapsed().as_secs_f64();
            let LinkEstimate { round_trip, loss, .. } = link();
            let round_trip_ms = round_trip.as_secs_f64() * 1e3;
            // Jitter is how far the round trip has moved since the last sample.
            let jitter_ms = (round_trip_ms - last_round_trip_ms.unwrap_or(round_trip_ms)).abs();
            last_round_trip_ms = Some(round_trip_ms);

            let values = [
                round_trip_ms,
                per_second(&counter.updates),
                per_second(&counter.bytes) / BYTES_PER_KILOBIT,
                loss * 100.0,
                jitter_ms,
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

    /// Returns the last `count` samples of all sessions, the oldest first.
    pub fn recent(&self, count: usize) -> Vec<Value> {
        lock(&self.all).0.iter().take(count).rev().map(Sample::json).collect()
    }

    /// Summarises each metric over all sessions.
    pub fn summary(&self) -> Vec<(&'static str, Summary)> {
        lock(&self.all).summary()
    }

    /// Summarises each metric of one connected viewer.
    pub fn summary_of(&self, viewer: u64) -> Vec<(&'static str, Summary)> {
        lock(&self.live)
            .get(&viewer)
            .map(SampleWindow::summary)
            .unwrap_or_default()
    }
}

/// Counts the screen updates of one session.
#[derive(Default)]
pub struct UpdateCounter {
    updates: AtomicUsize,
    bytes: AtomicUsize,
}

impl UpdateCounter {
    pub fn count(&self, update: &[u8]) {
        self.updates.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(update.len(), Ordering::Relaxed);
    }
}

#[derive(Clone, Copy)]
struct Sample {
    at: Instant,
    viewer: u64,
    values: [f64; METRICS.len()],
}

impl Sample {
    fn json(&self) -> Value {
        let mut object = json!({"age_seconds": rounded(self.at.elapsed().as_secs_f64()), "viewer": self.viewer});
        for ((name, _label), value) in METRICS.into_iter().zip(self.values) {
            object[name] = json!(rounded(value));
        }
        object
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub last: f64,
    pub mean: f64,
    pub p95: f64,
}

/// The latest samples, the newest first.
#[derive(Default)]
struct SampleWindow(VecDeque<Sample>);

impl SampleWindow {
    fn add(&mut self, sample: Sample) {
        self.0.truncate(MAX_SAMPLES - 1);
        self.0.push_front(sample);
    }

    /// Summarises each metric. The result is empty if there are no samples.
    fn summary(&self) -> Vec<(&'static str, Summary)> {
        let mut summaries = Vec::new();
        let Some(newest) = self.0.front() else { return summaries };

        for (index, (name, _label)) in METRICS.into_iter().enumerate() {
            let mut values: Vec<f64> = self.0.iter().map(|sample| sample.values[index]).collect();
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            values.sort_by(f64::total_cmp);
            let p95 = values[(values.len() * 95).div_ceil(100) - 1];

            let summary = Summary {
                last: rounded(newest.values[index]),
                mean: rounded(mean),
                p95: rounded(p95),
            };
            summaries.push((name, summary));
        }
        summaries
    }
}

/// Removes a viewer's samples from the live ones when it is dropped.
struct LiveEntry<'a> {
    stats: &'a SessionStats,
    viewer: u64,
}

impl Drop for LiveEntry<'_> {
    fn drop(&mut self) {
        lock(&self.stats.live).remove(&self.viewer);
    }
}

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_is_of_the_latest_samples_alone() {
        let mut window = SampleWindow::default();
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
