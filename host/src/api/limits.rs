//! How often each address may ask, and guess. It is handed the time.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use farhand_protocol::Source;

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

#[derive(Default)]
pub struct Limits(HashMap<Source, Account>);

struct Account {
    /// When it will have its whole burst again.
    rested_at: Instant,
    guesses: u32,
    forgiven_at: Instant,
}

impl Limits {
    /// `is_right` is `None` without a token. That is no guess, so no web page can lock its visitor out. During a
    /// lockout the right token is refused too, or the guessing could go on.
    pub fn admit(&mut self, now: Instant, source: Source, is_right: Option<bool>) -> Result<(), Denial> {
        let Some(is_right) = is_right else { return Err(Denial::Unauthorized) };
        if self.0.len() >= MAX_SOURCES && !self.0.contains_key(&source) {
            self.0.retain(|_, account| account.rested_at.max(account.forgiven_at) > now);
            if self.0.len() >= MAX_SOURCES {
                return Err(Denial::TooOften(GUESS_WINDOW));
            }
        }
        let account = self.0.entry(source).or_insert(Account { rested_at: now, guesses: 0, forgiven_at: now });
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
        if is_right {
            return Ok(());
        }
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
        let (mut limits, start) = (Limits::default(), Instant::now());
        let mut admitted = |at, from| (0..100).filter(|_| limits.admit(at, source(from), Some(true)).is_ok()).count();
        assert_eq!([admitted(start, 1), admitted(start + Duration::from_secs(3), 1), admitted(start, 2)], [30, 6, 30]);
    }

    #[test]
    fn eight_guesses_lock_an_address_out_for_the_rest_of_the_minute() {
        let (mut limits, start) = (Limits::default(), Instant::now());
        for token in [None; 20].into_iter().chain([Some(false); 8]) {
            assert_eq!(limits.admit(start, source(1), token), Err(Denial::Unauthorized));
        }
        let wait = Duration::from_secs(1);
        assert_eq!(limits.admit(start + GUESS_WINDOW - wait, source(1), Some(true)), Err(Denial::TooManyGuesses(wait)));
        assert_eq!(limits.admit(start + GUESS_WINDOW, source(1), Some(true)), Ok(()));
    }
}
