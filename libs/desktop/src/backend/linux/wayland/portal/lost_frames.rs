//! Makes sure that the last frame which a stream has delivered is the one on the screen.
//!
//! A PipeWire link holds one buffer. If this process is late to take it, the compositor's next buffer takes its place,
//! even one that holds only the cursor. The compositor also drops a frame when it has no free buffer. It repeats
//! neither, and it may not number its buffers, so a loss cannot be seen. But it sends a whole frame whenever a stream
//! starts. So a stream that has gone quiet is restarted, until the frame that this brings shows nothing new.

use std::time::{Duration, Instant};

/// A stream has gone quiet when it has sent nothing for this long. Mutter never reports a cursor shape that
/// changes during a restart, so restarts are avoided while there is activity.
const QUIET_PERIOD: Duration = Duration::from_millis(250);
/// A cursor that keeps moving delays a restart for no longer than this.
const MAX_RESTART_DELAY: Duration = Duration::from_secs(1);
/// How long the frame of a restart is waited for. The wait doubles each time, or a slow compositor could never answer.
const FIRST_WAIT: Duration = Duration::from_millis(500);
const MAX_WAIT: Duration = Duration::from_secs(8);

/// What a buffer contains.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    ChangedFrame,
    UnchangedFrame,
    /// Only the cursor, or a corrupted frame.
    Nothing,
}

#[derive(Clone, Copy)]
enum State {
    /// The picture is known to be the screen's.
    Current,
    /// A frame may have been lost.
    Unverified { since: Instant, last_buffer: Instant },
    /// The stream has been started, and its first frame is awaited.
    Restarted { at: Instant, wait: Duration },
    /// That frame showed nothing new. The picture is current unless more buffers follow.
    Confirmed { at: Instant },
}

/// Decides when one stream has to be restarted.
pub struct LostFrameGuard {
    state: State,
    last_sequence: Option<u64>,
    /// Whether a buffer may have been missed since the last frame.
    has_gap: bool,
}

impl LostFrameGuard {
    /// For a stream that starts `now`.
    pub fn new(now: Instant) -> Self {
        Self {
            state: State::Restarted {
                at: now,
                wait: 4 * FIRST_WAIT,
            },
            last_sequence: None,
            has_gap: true,
        }
    }

    /// Takes the sequence number of each buffer, before its content. Returns whether the buffer's damage covers all
    /// that has changed since the last frame, which is so only if no buffer has been missed.
    pub fn handle_sequence(&mut self, sequence: Option<u64>) -> bool {
        let expected = self.last_sequence.and_then(|last| last.checked_add(1));
        self.has_gap |= sequence.is_none() || sequence != expected;
        self.last_sequence = sequence;
        !self.has_gap && !matches!(self.state, State::Restarted { .. } | State::Confirmed { .. })
    }

    pub fn handle_content(&mut self, now: Instant, content: Content) {
        if content != Content::Nothing {
            self.has_gap = false;
        }

        self.state = match (self.state, content) {
            (State::Unverified { since, .. }, Content::Nothing) => State::Unverified {
                since,
                last_buffer: now,
            },
            (State::Restarted { .. }, Content::Nothing) => self.state,
            (State::Restarted { .. } | State::Confirmed { .. }, Content::UnchangedFrame) => {
                State::Confirmed { at: now }
            }
            _ => State::Unverified {
                since: now,
                last_buffer: now,
            },
        };
    }

    /// Whether the stream is to be restarted now.
    pub fn poll_restart(&mut self, now: Instant) -> bool {
        let wait = match self.state {
            State::Unverified { since, last_buffer }
                if now >= (last_buffer + QUIET_PERIOD).min(since + MAX_RESTART_DELAY) =>
            {
                FIRST_WAIT
            }
            State::Restarted { at, wait } if now >= at + wait => MAX_WAIT.min(2 * wait),
            State::Confirmed { at } if now >= at + QUIET_PERIOD => {
                self.state = State::Current;
                return false;
            }
            _ => return false,
        };

        self.state = State::Restarted { at: now, wait };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::Content::{ChangedFrame, Nothing, UnchangedFrame};
    use super::*;

    /// The times of the restarts in the first ten seconds, given the buffers' times. All are in milliseconds.
    fn restarts(buffers: &[(u64, Content)]) -> Vec<u64> {
        let start = Instant::now();
        let mut guard = LostFrameGuard::new(start);
        let mut restarts = Vec::new();
        for time in (0..10_000).step_by(10) {
            let now = start + Duration::from_millis(time);
            for &(_, content) in buffers.iter().filter(|&&(at, _)| at == time) {
                guard.handle_content(now, content);
            }
            if guard.poll_restart(now) {
                restarts.push(time);
            }
        }
        restarts
    }

    #[test]
    fn a_quiet_stream_is_restarted_until_that_shows_nothing_new() {
        let buffers = [
            (0, ChangedFrame),
            (50, ChangedFrame),
            (320, ChangedFrame),
            (590, UnchangedFrame),
        ];
        assert_eq!(restarts(&buffers), [300, 570]);
    }

    #[test]
    fn a_buffer_with_only_the_cursor_may_have_replaced_a_frame() {
        let mut buffers = vec![
            (0, ChangedFrame),
            (270, UnchangedFrame),
            (1000, Nothing),
            (1270, UnchangedFrame),
        ];

        buffers.extend((2000..3100).step_by(10).map(|at| (at, Nothing)));
        buffers.push((3100, UnchangedFrame));
        assert_eq!(restarts(&buffers), [250, 1250, 3000]);
    }

    #[test]
    fn a_compositor_that_does_not_answer_gets_ever_more_time() {
        assert_eq!(restarts(&[(0, ChangedFrame)]), [250, 750, 1750, 3750, 7750]);
        assert_eq!(restarts(&[]), [2000, 6000]);
    }

    #[test]
    fn damage_is_trusted_only_if_no_buffer_has_been_missed() {
        let now = Instant::now();
        let mut guard = LostFrameGuard::new(now);
        let buffers = [
            (Some(1), ChangedFrame, false),
            (Some(2), ChangedFrame, true),
            (Some(4), Nothing, false),
            (Some(5), ChangedFrame, false),
            (Some(6), ChangedFrame, true),
            (Some(6), ChangedFrame, false),
            (None, ChangedFrame, false),
            (None, ChangedFrame, false),
        ];

        for (sequence, content, is_trusted) in buffers {
            assert_eq!(guard.handle_sequence(sequence), is_trusted, "{sequence:?}");
            guard.handle_content(now, content);
        }
    }
}
