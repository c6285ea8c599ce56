//! Holds the host's token or one-time code, and gives the verdict on each attempt to use it. The caller supplies the
//! time.

use std::time::{Duration, Instant};

use farhand_protocol::{Reason, Secret, SecretKind, Source};

use crate::access::guess_limits::{GlobalGuessLimit, GuessLimits};

/// A code is replaced after this many wrong tries.
const MAX_WRONG_TRIES: u32 = 5;
/// A used code can be restored for this long. Later, the host's user may have passed the next one on.
const RESTORE_WINDOW: Duration = Duration::from_secs(90);

/// The secret that one handshake was started with.
#[derive(Clone)]
pub struct Challenge {
    pub kind: SecretKind,
    pub secret: Secret,
    /// Grows whenever the code changes, so that a handshake that began with an old code fails.
    generation: u64,
}

pub struct SecretVerifier {
    current: Challenge,
    wrong_tries: u32,
    last_used: Option<CodeUse>,
    guesses: GuessLimits,
    /// Set while the current code has not been shown. It says why there is a new code.
    new_code_reason: Option<&'static str>,
}

/// The most recent successful login.
#[derive(Clone, Copy)]
struct CodeUse {
    generation: u64,
    wrong_tries: u32,
    at: Instant,
}

impl SecretVerifier {
    /// Without a token, the verifier makes one-time codes.
    pub fn new(token: Option<Secret>, now: Instant) -> Self {
        let is_code = token.is_none();
        let current = Challenge {
            kind: if is_code { SecretKind::Code } else { SecretKind::Token },
            secret: token.unwrap_or_else(Secret::random_code),
            generation: 0,
        };

        Self {
            current,
            wrong_tries: 0,
            last_used: None,
            guesses: GuessLimits::new(now),
            new_code_reason: is_code.then_some("good for one connection"),
        }
    }

    pub fn challenge(&self) -> Challenge {
        self.current.clone()
    }

    /// Gives the verdict on one attempt.
    ///
    /// The limits apply here and not when a handshake starts, so parallel handshakes gain nothing. An attempt that
    /// comes too soon is refused whether it is right or wrong, and so reveals nothing.
    pub fn verify(
        &mut self,
        now: Instant,
        source: Source,
        challenge: &Challenge,
        is_right: bool,
    ) -> Result<(), Reason> {
        if let Some(wait) = self.guesses.wait(now, source) {
            return Err(Reason::TooManyGuesses {
                retry_after_s: wait.as_secs_f64().ceil() as u32,
            });
        }

        if is_right && challenge.generation == self.current.generation {
            self.guesses.handle_right(now, source);
            self.last_used = Some(CodeUse {
                generation: challenge.generation,
                wrong_tries: self.wrong_tries,
                at: now,
            });
            self.replace_code("new: the last one was used");
            return Ok(());
        }

        self.guesses.handle_wrong(now, source);
        self.wrong_tries = self.wrong_tries.saturating_add(1);
        if self.wrong_tries >= MAX_WRONG_TRIES {
            self.replace_code("new: the last one was tried wrongly five times");
        }

        Err(Reason::WrongSecret)
    }

    /// Makes the `used` code valid again, if the code that replaced it is still current. That counts as a wrong try, so
    /// a code cannot be restored without end.
    pub fn restore_code(&mut self, now: Instant, used: Challenge) {
        let Some(CodeUse {
            generation,
            wrong_tries,
            at: used_at,
        }) = self.last_used
        else {
            return;
        };

        let is_latest = generation == used.generation && self.current.generation == generation + 1;
        if is_latest && wrong_tries + 1 < MAX_WRONG_TRIES && now - used_at <= RESTORE_WINDOW {
            self.current = Challenge {
                generation: generation + 2,
                ..used
            };
            self.wrong_tries = wrong_tries + 1;
            self.new_code_reason = Some("good again: its plan was rejected, and nothing ran");
        }
    }

    pub fn global_guess_limit(&self) -> GlobalGuessLimit {
        self.guesses.global_limit.clone()
    }

    fn replace_code(&mut self, reason: &'static str) {
        if self.current.kind == SecretKind::Code {
            self.current.secret = Secret::random_code();
            self.current.generation += 1;
            self.wrong_tries = 0;
            self.new_code_reason = Some(reason);
        }
    }

    /// The one-time code, if the secret is one.
    pub fn code(&self) -> Option<&Secret> {
        (self.current.kind == SecretKind::Code).then_some(&self.current.secret)
    }

    /// Returns a code that has not been shown yet, and the reason for it.
    pub fn poll_new_code(&mut self) -> Option<(&Secret, &'static str)> {
        self.new_code_reason.take().map(|reason| (&self.current.secret, reason))
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;
    use std::time::Duration;

    use super::*;

    fn source(number: u32) -> Source {
        IpAddr::from(number.to_be_bytes()).into()
    }

    /// How many wrong guesses are judged in an hour, at ten attempts a second.
    fn verified_in_an_hour(verifier: &mut SecretVerifier, start: Instant, from: impl Fn(u32) -> Source) -> usize {
        let challenge = verifier.challenge();
        let attempt = |n: u32| verifier.verify(start + n * Duration::from_millis(100), from(n), &challenge, false);
        (0..36_000)
            .map(attempt)
            .filter(|verdict| *verdict == Err(Reason::WrongSecret))
            .count()
    }

    #[test]
    fn a_code_works_once_even_for_handshakes_that_began_together() {
        let now = Instant::now();
        let mut verifier = SecretVerifier::new(None, now);
        let first = verifier.challenge();
        let second = verifier.challenge();
        assert_eq!(verifier.verify(now, source(1), &first, true), Ok(()));
        assert_eq!(verifier.verify(now, source(2), &second, true), Err(Reason::WrongSecret));
    }

    /// Uses the code, and returns its challenge.
    fn use_code(verifier: &mut SecretVerifier, now: Instant) -> Challenge {
        let challenge = verifier.challenge();
        verifier.verify(now, source(1), &challenge, true).unwrap();
        challenge
    }

    fn is_restored(verifier: &mut SecretVerifier, now: Instant, used: Challenge) -> bool {
        verifier.restore_code(now, used.clone());
        verifier.code().unwrap().reveal() == used.secret.reveal()
    }

    #[test]
    fn a_code_is_restored_four_times_and_only_while_it_is_the_latest() {
        let now = Instant::now();
        let mut verifier = SecretVerifier::new(None, now);
        let verdicts = [(); 5].map(|()| {
            let used = use_code(&mut verifier, now);
            is_restored(&mut verifier, now, used)
        });
        assert_eq!(verdicts, [true, true, true, true, false]);

        let earlier = use_code(&mut verifier, now);
        let latest = use_code(&mut verifier, now);
        assert!(!is_restored(&mut verifier, now, earlier));
        assert!(!is_restored(&mut verifier, now + 2 * RESTORE_WINDOW, latest));
    }

    #[test]
    fn a_code_survives_four_wrong_tries_but_not_five() {
        for (tries, verdict) in [(4, Ok(())), (5, Err(Reason::WrongSecret))] {
            let now = Instant::now();
            let mut verifier = SecretVerifier::new(None, now);
            let challenge = verifier.challenge();
            for n in 0..tries {
                assert!(verifier.verify(now, source(n), &challenge, false).is_err());
            }
            assert_eq!(verifier.verify(now, source(99), &challenge, true), verdict);
        }
    }

    #[test]
    fn one_source_is_slowed_to_a_guess_a_minute_and_does_not_hinder_others() {
        let now = Instant::now();
        let hour = Duration::from_secs(3600);
        let mut verifier = SecretVerifier::new(Secret::new("token"), now);
        assert!((60..=72).contains(&verified_in_an_hour(&mut verifier, now, |_| source(1))));

        let challenge = verifier.challenge();
        assert!(matches!(
            verifier.verify(now + hour, source(1), &challenge, true),
            Err(Reason::TooManyGuesses { .. })
        ));

        assert_eq!(verifier.verify(now + hour, source(2), &challenge, true), Ok(()));
    }

    #[test]
    fn many_sources_share_one_limit_which_spares_those_who_have_been_in() {
        let now = Instant::now();
        let hour = Duration::from_millis(3_599_950);
        let mut verifier = SecretVerifier::new(Secret::new("token"), now);
        let challenge = verifier.challenge();
        let friend = source(u32::MAX);
        assert_eq!(verifier.verify(now, friend, &challenge, true), Ok(()));
        assert!((600..=620).contains(&verified_in_an_hour(&mut verifier, now, source)));
        assert_eq!(verifier.verify(now + hour, friend, &challenge, true), Ok(()));
    }

    #[test]
    fn an_ipv6_network_is_one_source() {
        let of = |text: &str| Source::from(text.parse::<IpAddr>().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("::ffff:192.0.2.1"), of("::ffff:192.0.2.2"));
    }
}
