//! Counts how often each command has run, and how long it has taken.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::lock;

/// A plan can make up names of commands. Those beyond this number are counted together.
const MAX_NAMES: usize = 2000;

/// The runs of one command.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CommandUsage {
    /// How many have ended.
    pub runs: u64,
    /// How many of those have failed.
    pub failures: u64,
    /// The time of all together.
    pub seconds: f64,
    /// How many have taken at most each of [`Self::BOUNDS`].
    pub within_bounds: [u64; Self::BOUNDS.len()],
}

impl CommandUsage {
    /// Times in seconds.
    pub const BOUNDS: [f64; 9] = [0.005, 0.025, 0.1, 0.5, 1.0, 5.0, 10.0, 60.0, 600.0];
}

#[derive(Clone, Default)]
pub struct UsageCounter(Arc<Mutex<BTreeMap<String, CommandUsage>>>);

impl UsageCounter {
    pub fn add(&self, name: &str, time: Duration, has_failed: bool) {
        let mut by_name = lock(&self.0);
        let name = if by_name.len() < MAX_NAMES && name.len() <= 200 || by_name.contains_key(name) {
            name
        } else {
            "other"
        };
        let usage = match by_name.get_mut(name) {
            Some(usage) => usage,
            None => by_name.entry(name.to_owned()).or_default(),
        };

        let seconds = time.as_secs_f64();
        usage.runs += 1;
        usage.failures += u64::from(has_failed);
        usage.seconds += seconds;
        for (count, bound) in usage.within_bounds.iter_mut().zip(CommandUsage::BOUNDS) {
            *count += u64::from(seconds <= bound);
        }
    }

    pub fn by_name(&self) -> BTreeMap<String, CommandUsage> {
        lock(&self.0).clone()
    }
}
