//! Limits the connections that have not authenticated yet. Each of the host's ports keeps one such list.
//!
//! A full list never refuses a new connection, because idle connections could then lock everyone out. It drops the
//! oldest connection of the source that has the most.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use farhand_protocol::Source;
use tokio::sync::oneshot;

use crate::support::lock;

const CAPACITY: usize = 128;

/// Holds the source of each connection and the sender of its [`Eviction`], the oldest first.
#[derive(Default)]
pub struct PendingConnections(Mutex<Vec<(Source, oneshot::Sender<()>)>>);

/// Becomes ready when the connection must close to make room. Dropping it takes the connection off the list.
pub type Eviction = oneshot::Receiver<()>;

impl PendingConnections {
    pub fn add(&self, peer: IpAddr) -> Eviction {
        let (sender, eviction) = oneshot::channel();
        let mut connections = lock(&self.0);
        connections.retain(|(_, sender)| !sender.is_closed());
        connections.push((peer.into(), sender));

        if connections.len() > CAPACITY {
            let evicted = oldest_of_busiest_source(&connections);
            connections.remove(evicted);
        }
        eviction
    }
}

/// Returns the index of the oldest connection of the source that has the most.
fn oldest_of_busiest_source<T>(connections: &[(Source, T)]) -> usize {
    let mut counts = HashMap::<Source, usize>::new();
    for (source, _) in connections {
        *counts.entry(*source).or_default() += 1;
    }

    // Among equals, `max_by_key` takes the last, which in reverse order is the oldest.
    let newest_first = (0..connections.len()).rev();
    newest_first
        .max_by_key(|&index| counts[&connections[index].0])
        .unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn a_flood_evicts_only_itself() {
        let pending = PendingConnections::default();
        let mut all = vec![pending.add([192, 0, 2, 1].into())];
        all.extend((1..=1000).map(|_| pending.add([192, 0, 2, 2].into())));
        let kept: Vec<usize> = (0..all.len())
            .filter(|&index| all[index].try_recv() == Err(TryRecvError::Empty))
            .collect();
        assert_eq!((kept.len(), kept[0], kept[1]), (CAPACITY, 0, 1002 - CAPACITY));
    }
}
