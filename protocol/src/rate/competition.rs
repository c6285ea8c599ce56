//! Keeps our share of the path beside a competing flow that fills the queue, as a download does. Times are in seconds.
//!
//! Backing off shortens a queue only if we cause it. A queue that stays is another flow's, and yielding to it would
//! starve us. So for a while we compete as that flow does, and grow a window until packets are lost. Then we back off
//! again, to see whether the flow is still there.

use super::{MIN_WINDOW, PACKET, TARGET_QUEUE};

/// A queue is another flow's if it stays longer than this for [`MIN_ROUND_TRIPS`] and for [`MIN_TIME`].
const FOREIGN_QUEUE: f64 = 1.6 * TARGET_QUEUE;
const MIN_ROUND_TRIPS: f64 = 3.0;
const MIN_TIME: f64 = 0.4;
/// How long we compete before we back off to test the queue again.
const COMPETE_TIME: f64 = 4.0;

#[derive(Default)]
pub struct Competition {
    /// Since when the queue has been long while we have not been competing.
    long_since: Option<f64>,
    /// When we stop competing. It is `None` while we are not.
    until: Option<f64>,
    /// The window in bytes. While we are not competing, it is where the next competition starts.
    window: f64,
}

impl Competition {
    /// Returns how many bytes may be in flight, whatever the delay.
    pub fn window(&self) -> f64 {
        if self.until.is_some() { self.window } else { 0.0 }
    }

    /// Handles a delivered packet. `normal_window` is what may be in flight when we are not competing.
    pub fn handle_delivered(&mut self, time: f64, bytes: usize, queue: f64, round_trip: f64, normal_window: f64) {
        if queue < TARGET_QUEUE {
            *self = Self {
                window: normal_window,
                ..Self::default()
            };
        } else if let Some(until) = self.until {
            self.window += PACKET as f64 * bytes as f64 / self.window;
            if time >= until {
                self.until = None;
            }
        } else if queue < FOREIGN_QUEUE {
            self.long_since = None;
        } else {
            let long_for = time - *self.long_since.get_or_insert(time);
            if long_for > (MIN_ROUND_TRIPS * round_trip).max(MIN_TIME) {
                self.long_since = None;
                self.until = Some(time + COMPETE_TIME);
                self.window = self.window.max(MIN_WINDOW);
            }
        }
    }

    /// Halves the window if the loss was caused by a full queue, and returns whether it did.
    pub fn handle_lost(&mut self, queue: f64) -> bool {
        let is_congestion = queue > FOREIGN_QUEUE;
        if is_congestion {
            self.window = (self.window / 2.0).max(MIN_WINDOW);
        }
        is_congestion
    }
}
