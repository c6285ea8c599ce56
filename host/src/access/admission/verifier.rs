//! The host's secret, and the verdict on each attempt at it.

use std::time::{Duration, Instant};

use farhand_protocol::{Reason, Secret, SecretKind};

use super::Source;
use crate::guesses::{Guesses, OverallLimit};

/// A code is replaced after this many wrong tries.
const CODE_LIVES: u32 = 5;
/// A used code can be given back for this long. Later, the host's user may have passed the next one on.
const GIVE_BACK_TIME: Duration = Duration::from_secs(90);

/// The secret that one handshake was started with.
#[derive(Clone)]
pub struct Challenge {
    pub kind: SecretKind,
    pub secret: Secret,
    generation: u64,
}

pub struct Gate {
    current: Challenge,
    wrong_tries: u32,
    /// The generation of the code that was used last, its wrong tries, and when it was used.
    last_used: Option<(u64, u32, Instant)>,
    guesses: Guesses,
    /// Why there is a code that has yet to be shown.
    news: Option<&'static str>,
}

impl Gate {
    /// With no token, it makes one-time codes.
    pub fn new(token: Option<Secret>, now: Instant) -> Self {
        let (kind, news) = if token.is_some() {
            (SecretKind::Token, None)
        } else {
            (SecretKind::Code, Some("good for one connection"))
        };
        let current = Challenge {
            kind,
            secret: token.unwrap_or_else(Secret::random_code),
            generation: 0,
        };
        Self {
            current,
            wrong_tries: 0,
            last_used: None,
            guesses: Guesses::new(now),
            news,
        }
    }

    pub fn challenge(&self) -> Challenge {
        self.current.clone()
    }

    /// Limits are applied here, at the verdict, so handshakes that run side by side gain nothing. One that comes too
    /// soon is refused whether right or wrong, and so teaches nothing.
    pub fn judge(&mut self, now: Instant, source: Source, challenge: &Challenge, is_right: bool) -> Result<(), Reason> {
        if let Some(wait) = self.guesses.wait(now, source) {
            return Err(Reason::TooManyGuesses {
                retry_after_s: wait.as_secs_f64().ceil() as u32,
            });
        }

        if is_right && challenge.generation == self.current.generation {
            self.guesses.handle_right(now, source);
            self.last_used = Some((challenge.generation, self.wrong_tries, now));
            self.replace_code("new: the last one was used");
            return Ok(());
        }

        self.guesses.handle_wrong(now, source);
        self.wrong_tries = self.wrong_tries.saturating_add(1);
        if self.wrong_tries >= CODE_LIVES {
            self.replace_code("new: the last one was tried wrongly five times");
        }

        Err(Reason::WrongSecret)
    }

    /// Makes the code of `used` good again, if the code that has replaced it is still there. That counts as a wrong
    /// try, so a code cannot be given back without end.
    pub fn give_back(&mut self, now: Instant, used: Challenge) {
        let Some((generation, wrong_tries, used_at)) = self.last_used else {
            return;
        };

        let is_latest = generation == used.generation && self.current.generation == generation + 1;
        if is_latest && wrong_tries + 1 < CODE_LIVES && now - used_at <= GIVE_BACK_TIME {
            self.current = Challenge {
                generation: generation + 2,
                ..used
            };
            self.wrong_tries = wrong_tries + 1;
            self.news = Some("good again: its plan was rejected, and nothing ran");
        }
    }

    pub fn overall_limit(&self) -> OverallLimit {
        self.guesses.overall.clone()
    }

    fn replace_code(&mut self, why: &'static str) {
        if self.current.kind == SecretKind::Code {
            self.current.secret = Secret::random_code();
            self.current.generation += 1;
            (self.wrong_tries, self.news) = (0, Some(why));
        }
    }

    /// The one-time code, if the secret is one.
    pub fn code(&self) -> Option<&Secret> {
        (self.current.kind == SecretKind::Code).then_some(&self.current.secret)
    }

    /// A code to show, and a remark on it.
    pub fn poll_new_code(&mut self) -> Option<(&Secret, &'static str)> {
        self.news.take().map(|why| (&self.current.secret, why))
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
    fn judged_in_an_hour(gate: &mut Gate, start: Instant, from: impl Fn(u32) -> Source) -> usize {
        let challenge = gate.challenge();
        let attempt = |n: u32| gate.judge(start + n * Duration::from_millis(100), from(n), &challenge, false);
        (0..36_000)
            .map(attempt)
            .filter(|verdict| *verdict == Err(Reason::WrongSecret))
            .count()
    }

    #[test]
    fn a_code_works_once_even_for_handshakes_that_began_together() {
        let now = Instant::now();
        let mut gate = Gate::new(None, now);
        let first = gate.challenge();
        let second = gate.challenge();
        assert_eq!(gate.judge(now, source(1), &first, true), Ok(()));
        assert_eq!(gate.judge(now, source(2), &second, true), Err(Reason::WrongSecret));
    }

    /// Uses the code, and returns its challenge.
    fn use_code(gate: &mut Gate, now: Instant) -> Challenge {
        let challenge = gate.challenge();
        gate.judge(now, source(1), &challenge, true).unwrap();
        challenge
    }

    fn is_given_back(gate: &mut Gate, now: Instant, used: Challenge) -> bool {
        gate.give_back(now, used.clone());
        gate.code().unwrap().reveal() == used.secret.reveal()
    }

    #[test]
    fn a_code_is_given_back_four_times_and_only_while_it_is_the_latest() {
        let now = Instant::now();
        let mut gate = Gate::new(None, now);
        let verdicts = [(); 5].map(|()| {
            let used = use_code(&mut gate, now);
            is_given_back(&mut gate, now, used)
        });
        assert_eq!(verdicts, [true, true, true, true, false]);

        let earlier = use_code(&mut gate, now);
        let latest = use_code(&mut gate, now);
        assert!(!is_given_back(&mut gate, now, earlier));
        assert!(!is_given_back(&mut gate, now + 2 * GIVE_BACK_TIME, latest));
    }

    #[test]
    fn a_code_survives_four_wrong_tries_but_not_five() {
        for (tries, verdict) in [(4, Ok(())), (5, Err(Reason::WrongSecret))] {
            let now = Instant::now();
            let mut gate = Gate::new(None, now);
            let challenge = gate.challenge();
            (0..tries).for_each(|n| assert!(gate.judge(now, source(n), &challenge, false).is_err()));
            assert_eq!(gate.judge(now, source(99), &challenge, true), verdict);
        }
    }

    #[test]
    fn one_source_is_slowed_to_a_guess_a_minute_and_does_not_hinder_others() {
        let now = Instant::now();
        let hour = Duration::from_secs(3600);
        let mut gate = Gate::new(Secret::new("token"), now);
        assert!((60..=72).contains(&judged_in_an_hour(&mut gate, now, |_| source(1))));

        let challenge = gate.challenge();
        assert!(matches!(
            gate.judge(now + hour, source(1), &challenge, true),
            Err(Reason::TooManyGuesses { .. })
        ));

        assert_eq!(gate.judge(now + hour, source(2), &challenge, true), Ok(()));
    }

    #[test]
    fn many_sources_share_one_limit_which_spares_those_who_have_been_in() {
        let now = Instant::now();
        let hour = Duration::from_millis(3_599_950);
        let mut gate = Gate::new(Secret::new("token"), now);
        let challenge = gate.challenge();
        let friend = source(u32::MAX);
        assert_eq!(gate.judge(now, friend, &challenge, true), Ok(()));
        assert!((600..=620).contains(&judged_in_an_hour(&mut gate, now, source)));
        assert_eq!(gate.judge(now + hour, friend, &challenge, true), Ok(()));
    }

    #[test]
    fn an_ipv6_network_is_one_source() {
        let of = |text: &str| Source::from(text.parse::<IpAddr>().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("::ffff:192.0.2.1"), of("::ffff:192.0.2.2"));
    }
}
