//! The connections that have yet to prove themselves.
//!
//! A full lobby never turns a newcomer away, or idlers could shut everyone out. It drops the oldest connection of
//! whichever source has the most.

use super::Source;

const CAPACITY: usize = 128;

/// Holds a `T` for each connection, oldest first. Dropping it is what evicts.
pub struct Lobby<T>(Vec<(Source, T)>);

impl<T> Default for Lobby<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Lobby<T> {
    pub fn enter(&mut self, source: Source, place: T, has_left: impl Fn(&T) -> bool) {
        self.0.retain(|(_, place)| !has_left(place));
        self.0.push((source, place));
        if self.0.len() > CAPACITY {
            let crowd = |&index: &usize| self.0.iter().filter(|(source, _)| *source == self.0[index].0).count();
            // Of equals, `max_by_key` takes the last, which in reverse is the oldest.
            let evicted = (0..self.0.len()).rev().max_by_key(crowd).unwrap_or(0);
            self.0.remove(evicted);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    #[test]
    fn a_flood_evicts_only_itself() {
        let mut lobby = Lobby::default();
        lobby.enter(IpAddr::from([192, 0, 2, 1]).into(), 0, |_| false);
        (1..=1000).for_each(|n| lobby.enter(IpAddr::from([192, 0, 2, 2]).into(), n, |_| false));
        let places: Vec<usize> = lobby.0.iter().map(|&(_, place)| place).collect();
        assert_eq!((places.len(), places[0], places[1]), (CAPACITY, 0, 1002 - CAPACITY));
    }
}
