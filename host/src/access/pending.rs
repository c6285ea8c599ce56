//! The connections that have yet to prove themselves. Each of the host's ports has a lobby.
//!
//! A full lobby never turns a newcomer away, or idlers could shut everyone out. It drops the oldest connection of
//! whichever source has the most.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use farhand_protocol::Source;
use tokio::sync::oneshot;

use crate::lock;

const CAPACITY: usize = 128;

/// Holds a sender for each connection, oldest first.
#[derive(Default)]
pub struct Lobby(Mutex<Vec<(Source, oneshot::Sender<()>)>>);

/// Becomes ready when the connection has to make room. Dropping it leaves the lobby.
pub type Eviction = oneshot::Receiver<()>;

impl Lobby {
    pub fn enter(&self, peer: IpAddr) -> Eviction {
        let (place, eviction) = oneshot::channel();
        let mut places = lock(&self.0);
        places.retain(|(_, place)| !place.is_closed());
        places.push((peer.into(), place));
        if places.len() > CAPACITY {
            let mut counts = HashMap::<Source, usize>::new();
            for (source, _) in places.iter() {
                *counts.entry(*source).or_default() += 1;
            }

            // Of equals, `max_by_key` takes the last, which in reverse is the oldest.
            let evicted = (0..places.len())
                .rev()
                .max_by_key(|&index| counts[&places[index].0])
                .unwrap_or(0);
            places.remove(evicted);
        }
        eviction
    }
}

#[cfg(test)]
mod tests {
    use oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn a_flood_evicts_only_itself() {
        let lobby = Lobby::default();
        let mut all = vec![lobby.enter([192, 0, 2, 1].into())];
        all.extend((1..=1000).map(|_| lobby.enter([192, 0, 2, 2].into())));
        let kept: Vec<usize> = (0..all.len())
            .filter(|&index| all[index].try_recv() == Err(TryRecvError::Empty))
            .collect();
        assert_eq!((kept.len(), kept[0], kept[1]), (CAPACITY, 0, 1002 - CAPACITY));
    }
}
