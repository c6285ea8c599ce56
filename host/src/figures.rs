//! How the sessions are doing, measured each second.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use farhand_protocol::LinkEstimate;
use serde_json::{Value, json};

use crate::lock;

const PERIOD: Duration = Duration::from_secs(1);
const MAX_SAMPLES: usize = 600;
pub const NAMES: [&str; 5] = ["rtt_ms", "fps", "bitrate_kbps", "packet_loss_pct", "jitter_ms"];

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

/// The latest samples of all sessions, each with its viewer's number and a value for each of [`NAMES`].
#[derive(Default)]
pub struct Figures(Mutex<VecDeque<(Instant, u64, [f64; 5])>>);

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

impl Figures {
    /// Samples a session for ever. Jitter is how far the round trip has moved since the last sample.
    pub async fn follow<T>(&self, viewer: u64, meter: &Meter, link: impl Fn() -> LinkEstimate) -> T {
        let mut last = None;
        loop {
            let began = Instant::now();
            tokio::time::sleep(PERIOD).await;
            let rate =
                |counter: &AtomicUsize| counter.swap(0, Ordering::Relaxed) as f64 / began.elapsed().as_secs_f64();
            let LinkEstimate { round_trip, loss, .. } = link();
            let trip = round_trip.as_secs_f64() * 1e3;
            let jitter = last.replace(trip).map_or(0.0, |last| (trip - last).abs());
            let mut samples = lock(&self.0);
            samples.truncate(MAX_SAMPLES - 1);
            samples.push_front((
                Instant::now(),
                viewer,
                [trip, rate(&meter.updates), rate(&meter.bytes) / 125.0, loss * 100.0, jitter],
            ));
        }
    }

    /// The last `count`, the oldest first.
    pub fn recent(&self, count: usize) -> Vec<Value> {
        let sample = |&(at, viewer, values): &(Instant, u64, [f64; 5])| {
            let own = [("age_seconds", json!(rounded(at.elapsed().as_secs_f64()))), ("viewer", json!(viewer))];
            own.into_iter().chain(NAMES.into_iter().zip(values.map(|it| json!(rounded(it))))).collect()
        };
        lock(&self.0).iter().take(count).rev().map(sample).collect()
    }

    /// The last value, the mean and the 95th percentile of each of [`NAMES`], if there are samples.
    pub fn summary(&self) -> Vec<(&'static str, [f64; 3])> {
        let samples = lock(&self.0);
        let summarise = |(at, name): (usize, &'static str)| {
            let mut values: Vec<f64> = samples.iter().map(|sample| sample.2[at]).collect();
            let (last, mean) = (*values.first()?, values.iter().sum::<f64>() / values.len() as f64);
            values.sort_by(f64::total_cmp);
            Some((name, [last, mean, values[(values.len() * 95).div_ceil(100) - 1]].map(rounded)))
        };
        NAMES.into_iter().enumerate().filter_map(summarise).collect()
    }
}
