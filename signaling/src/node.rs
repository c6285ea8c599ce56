//! What all the connections of one server share.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use farhand_protocol::rendezvous::{Call, IceServers};
use farhand_protocol::{BitRate, HostId, Secret};
use farhand_turn::TurnUrl;
use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::calls::End;
use crate::cluster::Cluster;
use crate::ids::Ids;
use crate::limits::Limits;
use crate::metrics::Metrics;
use crate::turn_users::{self, TurnUsers};

const CREDENTIAL_LIFE: Duration = Duration::from_secs(600);

pub struct Node {
    pub ids: Ids,
    pub cluster: Option<Cluster>,
    /// The hosts that are connected to this node.
    pub hosts: Mutex<HashMap<HostId, mpsc::Sender<Call>>>,
    /// How many of them have come by each name.
    pub names: Mutex<HashMap<String, usize>>,
    /// By ticket, the viewers who wait here for their host to answer.
    pub waiting: Mutex<HashMap<String, oneshot::Sender<End>>>,
    pub calls: Semaphore,
    pub limits: Mutex<Limits>,
    pub relay_rate: BitRate,
    pub enrolment: Option<Secret>,
    pub stun_port: u16,
    pub turn: Option<(TurnUrl, Secret)>,
    pub turn_users: Mutex<TurnUsers>,
    pub metrics: Metrics,
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Node {
    /// Both ends of a call are one user to the TURN server: the one that the caller's source was given.
    pub fn ice_servers(&self, ticket: &str) -> IceServers {
        let expiry = SystemTime::now() + CREDENTIAL_LIFE;
        let turn = self
            .turn
            .as_ref()
            .map(|(url, secret)| url.credentials(secret, turn_users::name_in(ticket), expiry));
        IceServers {
            stun_port: Some(self.stun_port),
            turn,
        }
    }

    pub fn host_count(&self) -> usize {
        lock(&self.hosts).len()
    }

    /// Passes a call to its host. `None` if that is not here, and false if it has too many calls.
    pub fn ring(&self, id: HostId, call: &Call) -> Option<bool> {
        lock(&self.hosts)
            .get(&id)
            .map(|host| host.try_send(call.clone()).is_ok())
    }
}
