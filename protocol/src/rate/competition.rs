//! Holds our share beside a flow that fills the queue, as a download does. Times are in seconds.
//!
//! Backing off from a queue works only if it is ours. One that stays is somebody else's, and yielding to it would
//! starve us. So for a while we grow a window until packets are lost, as they do. Then we back off again, to see
//! whether they are still there.

use super::{MIN_WINDOW, PACKET, TARGET_QUEUE};

/// A queue longer than this, for this many round trips and at least this long, is not ours.
const FOREIGN: f64 = 1.6 * TARGET_QUEUE;
const PATIENCE: (f64, f64) = (3.0, 0.4);
/// How long a contest lasts before the queue is tested again.
const ROUND: f64 = 4.0;

#[derive(Default)]
pub struct Contest {
    /// Since when the queue has been long without our contesting it.
    long_since: Option<f64>,
    /// When the contest that is on ends.
    until: Option<f64>,
    /// Bytes. Between contests, it is where the next one starts.
    window: f64,
}

impl Contest {
    /// How much may be in flight, whatever the delay.
    pub fn window(&self) -> f64 {
        if self.until.is_some() { self.window } else { 0.0 }
    }

    /// `polite_window` is what may be in flight outside a contest.
    pub fn handle_delivered(&mut self, time: f64, bytes: usize, queue: f64, round_trip: f64, polite_window: f64) {
        if queue < TARGET_QUEUE {
            *self = Self {
                window: polite_window,
                ..Self::default()
            };
        } else if let Some(until) = self.until {
            self.window += PACKET as f64 * bytes as f64 / self.window;
            self.until = Some(until).filter(|&until| time < until);
        } else if queue < FOREIGN {
            self.long_since = None;
        } else if time - *self.long_since.get_or_insert(time) > (PATIENCE.0 * round_trip).max(PATIENCE.1) {
            *self = Self {
                long_since: None,
                until: Some(time + ROUND),
                window: self.window.max(MIN_WINDOW),
            };
        }
    }

    /// Returns whether the window was cut.
    pub fn handle_lost(&mut self, queue: f64) -> bool {
        let is_congestion = queue > FOREIGN;
        if is_congestion {
            self.window = (self.window / 2.0).max(MIN_WINDOW);
        }
        is_congestion
    }
}
