//! Notices that the host has stopped answering, long before the connection gives up on it.
//!
//! The host is probed at a steady rate, whether or not it has answered the last probe. So the answers come at that
//! rate however long the round trip is, and any other bytes from the host count as well.

use std::time::Duration;

const PROBE_INTERVAL: Duration = Duration::from_millis(500);
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const SILENCE_LIMIT: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct Liveness {
    /// How long the host had been silent at the last check.
    silence: Duration,
    pub is_silent: bool,
}

impl Liveness {
    /// Takes how long the host has been silent. A long silence counts only when it is seen twice, since the first
    /// time this program may itself have been held up, with the answers unread.
    pub fn handle_silence(&mut self, silence: Duration) {
        self.is_silent = silence >= SILENCE_LIMIT && self.silence >= SILENCE_LIMIT - CHECK_INTERVAL;
        self.silence = silence;
    }

    pub fn next_probe_delay(&self) -> Duration {
        if self.is_silent {
            return PROBE_INTERVAL;
        }
        (SILENCE_LIMIT - CHECK_INTERVAL)
            .saturating_sub(self.silence)
            .clamp(CHECK_INTERVAL, PROBE_INTERVAL)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a host that is heard at these times, in milliseconds, is first called silent.
    fn called_silent_at(heard: &[u64], until: u64) -> Option<u64> {
        let mut liveness = Liveness::default();
        let mut now = 0;
        while now < until {
            let last = heard.iter().copied().filter(|&at| at <= now).max().unwrap_or(0);
            liveness.handle_silence(Duration::from_millis(now - last));
            if liveness.is_silent {
                return Some(now);
            }
            now += liveness.next_probe_delay().as_millis() as u64;
        }
        None
    }

    #[test]
    fn a_frozen_host_is_noticed_within_two_seconds_whenever_it_freezes() {
        for frozen_at in (0..1000).step_by(37) {
            let delay = called_silent_at(&[frozen_at], 9000).unwrap() - frozen_at;
            assert!((1500..=1700).contains(&delay), "{delay} ms");
        }
    }

    #[test]
    fn a_slow_link_that_still_delivers_is_not_silent() {
        let heard: Vec<u64> = (0..50).map(|count| count * 1400).collect();
        assert_eq!(called_silent_at(&heard, 60_000), None);
    }

    #[test]
    fn a_viewer_that_was_held_up_itself_looks_again_and_an_answer_ends_the_silence() {
        let mut liveness = Liveness::default();
        let verdicts = [500, 9000, 50, 9000, 9100, 20].map(|silence| {
            liveness.handle_silence(Duration::from_millis(silence));
            liveness.is_silent
        });
        assert_eq!(verdicts, [false, false, false, false, true, false]);
    }
}
