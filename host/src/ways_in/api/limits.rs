//! Limits how often each address may send requests to the API, and guess its token. The caller supplies the time.

use std::time::{Duration, Instant};

use farhand_limits::{Rate, RateLimiter, SourceTable};
use farhand_protocol::Source;

use crate::access::GlobalGuessLimit;

/// 120 requests a minute, of which 30 may come at once.
const REQUEST_RATE: Rate = Rate::new(Duration::from_millis(500), 30);
/// An address that guesses wrongly this many times within the window is locked out until the window ends.
const MAX_GUESSES: u32 = 8;
const GUESS_WINDOW: Duration = Duration::from_secs(60);
const MAX_SOURCES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// This and the next variant say how long to wait.
    TooOften(Duration),
    TooManyGuesses(Duration),
    Unauthorized,
}

/// What a caller has sent as its token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Wrong,
    Right,
    /// The generated token of a read-only API. Nobody can guess it, so the global limit does not apply to it. Its
    /// holder could still guess at the host's own token, so it earns no exemption from that limit.
    ReadOnly,
}

pub struct RequestLimits(SourceTable<Source, SourceState>);

struct SourceState {
    requests: RateLimiter,
    wrong_guesses: u32,
    window_ends_at: Instant,
}

impl Default for RequestLimits {
    fn default() -> Self {
        Self(SourceTable::new(MAX_SOURCES))
    }
}

impl RequestLimits {
    /// During a lockout the right token is refused too, or else the guessing could continue.
    pub fn admit(
        &mut self,
        now: Instant,
        source: Source,
        token: Token,
        global_limit: &GlobalGuessLimit,
    ) -> Result<(), Denial> {
        if token != Token::ReadOnly
            && let Some(wait) = global_limit.wait(now, source)
        {
            return Err(Denial::TooManyGuesses(wait));
        }

        let is_idle = |state: &SourceState| state.requests.is_idle(now) && state.window_ends_at <= now;
        let new_state = || SourceState {
            requests: RateLimiter::new(REQUEST_RATE, now),
            wrong_guesses: 0,
            window_ends_at: now,
        };
        let Some(state) = self.0.get_or_try_insert(source, is_idle, new_state) else {
            return Err(Denial::TooOften(GUESS_WINDOW));
        };

        if state.window_ends_at <= now {
            state.wrong_guesses = 0;
        } else if state.wrong_guesses >= MAX_GUESSES {
            return Err(Denial::TooManyGuesses(state.window_ends_at - now));
        }
        state.requests.try_acquire(now).map_err(Denial::TooOften)?;

        match token {
            Token::Right => global_limit.handle_right(now, source),
            Token::ReadOnly => {}
            Token::Wrong => {
                global_limit.handle_wrong(now);
                if state.wrong_guesses == 0 {
                    state.window_ends_at = now + GUESS_WINDOW;
                }
                state.wrong_guesses += 1;
                return Err(Denial::Unauthorized);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    fn source(last: u8) -> Source {
        IpAddr::from([192, 0, 2, last]).into()
    }

    #[test]
    fn a_burst_of_thirty_is_followed_by_two_a_second() {
        let mut limits = RequestLimits::default();
        let start = Instant::now();
        let global_limit = GlobalGuessLimit::new(start);
        let mut admitted = |at, from| {
            (0..100)
                .filter(|_| limits.admit(at, source(from), Token::Right, &global_limit).is_ok())
                .count()
        };
        assert_eq!(
            [
                admitted(start, 1),
                admitted(start + Duration::from_secs(3), 1),
                admitted(start, 2)
            ],
            [30, 6, 30]
        );
    }

    #[test]
    fn eight_guesses_lock_an_address_out_for_the_rest_of_the_minute() {
        let mut limits = RequestLimits::default();
        let start = Instant::now();
        let global_limit = GlobalGuessLimit::new(start);
        let mut admit = |at, token| limits.admit(at, source(1), token, &global_limit);
        for _ in 0..8 {
            assert_eq!(admit(start, Token::Wrong), Err(Denial::Unauthorized));
        }

        let wait = Duration::from_secs(1);
        assert_eq!(
            admit(start + GUESS_WINDOW - wait, Token::Right),
            Err(Denial::TooManyGuesses(wait))
        );

        assert_eq!(admit(start + GUESS_WINDOW, Token::Right), Ok(()));
    }

    #[test]
    fn many_addresses_get_twenty_guesses_together_and_lock_out_nobody_who_has_been_in() {
        let mut limits = RequestLimits::default();
        let now = Instant::now();
        let global_limit = GlobalGuessLimit::new(now);
        let mut admit = |from, token| limits.admit(now, source(from), token, &global_limit);
        assert_eq!([admit(1, Token::Right), admit(2, Token::ReadOnly)], [Ok(()), Ok(())]);

        let judged = (10..200)
            .filter(|&from| admit(from, Token::Wrong) == Err(Denial::Unauthorized))
            .count();
        assert_eq!(judged, 20);
        assert_eq!([admit(1, Token::Right), admit(2, Token::ReadOnly)], [Ok(()), Ok(())]);
        assert_eq!(
            admit(2, Token::Right),
            Err(Denial::TooManyGuesses(Duration::from_secs(6)))
        );
    }
}
