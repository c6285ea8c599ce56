//! How often each address may ask, and guess. It is handed the time.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use farhand_protocol::Source;

use crate::guesses::OverallLimit;

/// 120 requests a minute, of which 30 may come at once.
const SPACING: Duration = Duration::from_millis(500);
const BURST: u32 = 30;
const MAX_GUESSES: u32 = 8;
const GUESS_WINDOW: Duration = Duration::from_secs(60);
const MAX_SOURCES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// With how long to wait.
    TooOften(Duration),
    TooManyGuesses(Duration),
    Unauthorized,
}

/// What a caller has sent as its token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Wrong,
    Right,
    /// The random token of a read-only API. Nobody can guess it, so the overall limit does not hold it up. Its holder
    /// may still guess at the host's own token, so it earns no exemption from that limit.
    ForLooking,
}

#[derive(Default)]
pub struct Limits(HashMap<Source, Account>);

struct Account {
    /// When it will have its whole burst again.
    rested_at: Instant,
    guesses: u32,
    forgiven_at: Instant,
}

impl Limits {
    /// During a lockout the right token is refused too, or the guessing could go on.
    pub fn admit(&mut self, now: Instant, source: Source, token: Token, overall: &OverallLimit) -> Result<(), Denial> {
        if let Some(wait) = overall.wait(now, source).filter(|_| token != Token::ForLooking) {
            return Err(Denial::TooManyGuesses(wait));
        }

        if self.0.len() >= MAX_SOURCES && !self.0.contains_key(&source) {
            self.0
                .retain(|_, account| account.rested_at.max(account.forgiven_at) > now);
            if self.0.len() >= MAX_SOURCES {
                return Err(Denial::TooOften(GUESS_WINDOW));
            }
        }

        let account = self.0.entry(source).or_insert(Account {
            rested_at: now,
            guesses: 0,
            forgiven_at: now,
        });
        if account.forgiven_at <= now {
            account.guesses = 0;
        } else if account.guesses >= MAX_GUESSES {
            return Err(Denial::TooManyGuesses(account.forgiven_at - now));
        }

        let rested_at = account.rested_at.max(now) + SPACING;
        if rested_at > now + SPACING * BURST {
            return Err(Denial::TooOften(rested_at - (now + SPACING * BURST)));
        }

        account.rested_at = rested_at;
        if token == Token::Right {
            overall.handle_right(now, source);
        }

        if token != Token::Wrong {
            return Ok(());
        }

        overall.handle_wrong(now);
        if account.guesses == 0 {
            account.forgiven_at = now + GUESS_WINDOW;
        }

        account.guesses += 1;
        Err(Denial::Unauthorized)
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
        let mut limits = Limits::default();
        let start = Instant::now();
        let overall = OverallLimit::new(start);
        let mut admitted = |at, from| {
            (0..100)
                .filter(|_| limits.admit(at, source(from), Token::Right, &overall).is_ok())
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
        let mut limits = Limits::default();
        let start = Instant::now();
        let overall = OverallLimit::new(start);
        let mut admit = |at, token| limits.admit(at, source(1), token, &overall);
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
        let mut limits = Limits::default();
        let now = Instant::now();
        let overall = OverallLimit::new(now);
        let mut admit = |from, token| limits.admit(now, source(from), token, &overall);
        assert_eq!([admit(1, Token::Right), admit(2, Token::ForLooking)], [Ok(()), Ok(())]);

        let judged = (10..200)
            .filter(|&from| admit(from, Token::Wrong) == Err(Denial::Unauthorized))
            .count();
        assert_eq!(judged, 20);
        assert_eq!([admit(1, Token::Right), admit(2, Token::ForLooking)], [Ok(()), Ok(())]);
        assert_eq!(
            admit(2, Token::Right),
            Err(Denial::TooManyGuesses(Duration::from_secs(6)))
        );
    }
}
