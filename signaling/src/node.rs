//! The state that all connections of one server share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use farhand_protocol::rendezvous::{Call, IceServers};
use farhand_protocol::{BitRate, HostId, Secret};
use farhand_turn::TurnUrl;
use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::cluster::Cluster;
use crate::fleets::Fleets;
use crate::ids::IdStore;
use crate::limits::Limits;
use crate::lock;
use crate::metrics::Metrics;
use crate::relay::RelayEnd;
use crate::turn_users::{self, TurnUsers};

const TURN_CREDENTIAL_LIFETIME: Duration = Duration::from_secs(600);

/// One signaling server, which may be one of several in a cluster.
pub struct Node {
    pub ids: IdStore,
    pub fleets: Arc<Fleets>,
    pub cluster: Option<Cluster>,
    /// The hosts that are connected to this node, each with the queue for its calls.
    pub hosts: Mutex<HashMap<HostId, mpsc::Sender<Call>>>,
    /// For each name of this server, how many of those hosts have connected by it.
    pub server_names: Mutex<HashMap<String, usize>>,
    /// The viewers who wait at this node for their host to answer, by ticket.
    pub waiting_calls: Mutex<HashMap<String, oneshot::Sender<RelayEnd>>>,
    pub call_permits: Semaphore,
    pub limits: Mutex<Limits>,
    pub relay_rate: BitRate,
    /// The secret that hosts must know to register, if there is one.
    pub enrolment: Option<Secret>,
    pub stun_port: u16,
    /// The URLs of the TURN server, and the secret that it shares with this one.
    pub turn: Vec<TurnUrl>,
    pub turn_secret: Option<Secret>,
    pub turn_users: Mutex<TurnUsers>,
    pub metrics: Metrics,
}

/// What came of passing a call to a host at this node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RingOutcome {
    Delivered,
    /// The host has too many calls waiting.
    Busy,
    NotHere,
}

impl Node {
    /// Returns the STUN port and TURN credentials for a call. Both its ends get the same TURN user, which is the one
    /// that the caller's source was given.
    pub fn ice_servers(&self, ticket: &str) -> IceServers {
        let expiry = SystemTime::now() + TURN_CREDENTIAL_LIFETIME;
        // Without a URL for UDP, any will do, because the credentials are the same.
        let url = self.turn.iter().min_by_key(|url| url.stream().is_some());
        let turn = url
            .zip(self.turn_secret.as_ref())
            .map(|(url, secret)| url.credentials(secret, turn_users::name_in(ticket), expiry));
        IceServers {
            stun_port: Some(self.stun_port),
            turn,
        }
    }

    pub fn host_count(&self) -> usize {
        lock(&self.hosts).len()
    }

    /// Passes a call to its host, if that is connected to this node.
    pub fn ring(&self, id: HostId, call: &Call) -> RingOutcome {
        let hosts = lock(&self.hosts);
        let Some(host) = hosts.get(&id) else {
            return RingOutcome::NotHere;
        };

        match host.try_send(call.clone()) {
            Ok(()) => RingOutcome::Delivered,
            Err(_) => RingOutcome::Busy,
        }
    }
}
