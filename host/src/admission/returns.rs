//! The sessions that may be resumed: each is known by a key that its viewer made for it alone.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use farhand_protocol::DeviceId;

/// How long a viewer has to come back.
const GRACE: Duration = Duration::from_secs(5 * 60);
const CAPACITY: usize = 1024;

/// Holds an `S` for each session to come back to, and a `T` for each live one. Dropping that is what ends the session.
pub struct Returns<S, T>(HashMap<DeviceId, Entry<S, T>>);

struct Entry<S, T> {
    standing: S,
    state: State<T>,
}

enum State<T> {
    Live(T),
    BrokenAt(Instant),
}

impl<S, T> Default for Returns<S, T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<S: Clone, T> Returns<S, T> {
    /// What `key` may come back to.
    pub fn find(&mut self, now: Instant, key: DeviceId) -> Option<S> {
        self.0.retain(|_, entry| !matches!(entry.state, State::BrokenAt(at) if now - at > GRACE));
        self.0.get(&key).map(|entry| entry.standing.clone())
    }

    /// A session has begun, in place of any that had this key.
    pub fn begin(&mut self, key: DeviceId, standing: S, hold: T) {
        let broken_at = |entry: &Entry<S, T>| if let State::BrokenAt(at) = entry.state { Some(at) } else { None };
        if self.0.len() >= CAPACITY
            && let Some((_, oldest)) = self.0.iter().filter_map(|(&key, entry)| Some((broken_at(entry)?, key))).min()
        {
            self.0.remove(&oldest);
        }
        self.0.insert(key, Entry { standing, state: State::Live(hold) });
    }

    /// A session has ended, unless `is_over` finds that another has taken its place.
    pub fn end(&mut self, now: Instant, key: DeviceId, has_broken: bool, is_over: impl Fn(&T) -> bool) {
        match self.0.get_mut(&key) {
            Some(Entry { state: State::Live(hold), .. }) if !is_over(hold) => {}
            Some(entry) if has_broken => entry.state = State::BrokenAt(now),
            _ => drop(self.0.remove(&key)),
        }
    }
}

#[cfg(test)]
mod tests {
    use farhand_protocol::DeviceKey;

    use super::*;

    #[test]
    fn only_a_broken_session_can_be_resumed_and_not_for_ever() {
        let (mut returns, now) = (Returns::default(), Instant::now());
        let [broken, closed, replaced] = [(); 3].map(|()| DeviceKey::generate().id());
        for (key, has_broken, is_over) in [(broken, true, true), (closed, false, true), (replaced, false, false)] {
            returns.begin(key, (), ());
            returns.end(now, key, has_broken, |()| is_over);
        }
        assert_eq!([broken, closed, replaced].map(|key| returns.find(now + GRACE, key).is_some()), [true, false, true]);
        assert_eq!([broken, replaced].map(|key| returns.find(now + 2 * GRACE, key).is_some()), [false, true]);
    }
}
