//! Stores and forwards what fleets sign: their policies, their hosts' records and logs, and their updates.
//!
//! The server checks signatures only to keep rubbish out. Hosts and viewers check everything again, and trust it with
//! nothing.

mod client;
mod hosts;
mod logs;
mod nodes;
mod packages;
mod policies;
mod requests;
mod storage;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use farhand_fleet::Digest;
use farhand_protocol::rendezvous::random_token;
use policies::OpenFleet;
pub use requests::{Services, serve};
pub use storage::Storage;

pub struct Fleets {
    storage: Storage,
    /// The fleets that clients of this node have asked for.
    open: Mutex<HashMap<Digest, Arc<OpenFleet>>>,
    /// Held while a fleet is created or a host joins, so that this node's clients do not compete for a count.
    counting: tokio::sync::Mutex<()>,
    /// The name of this run of this node.
    node_name: String,
    limits: FleetLimits,
}

pub struct FleetLimits {
    /// Without a number, strangers can make only the first fleet.
    pub max_fleets: Option<usize>,
    /// For how many days the copies of logs are kept.
    pub log_days: u16,
    /// Whether only those who know the server's secret can make a fleet.
    pub is_private: bool,
}

impl Fleets {
    pub fn start(storage: Storage, limits: FleetLimits) -> Arc<Self> {
        let fleets = Arc::new(Self {
            storage,
            open: Mutex::default(),
            counting: tokio::sync::Mutex::default(),
            node_name: random_token(),
            limits,
        });

        tokio::spawn(fleets.clone().record_liveness());
        tokio::spawn(fleets.clone().delete_old_logs());
        if fleets.storage.is_shared() {
            tokio::spawn(fleets.clone().follow_other_nodes());
        }
        fleets
    }
}

/// Why a request has failed.
#[derive(Debug)]
enum Failure {
    Refused(String),
    Conflict,
    Storage(crate::Error),
    /// The client has gone, or has broken the protocol.
    Closed,
}

impl Failure {
    fn refused(reason: impl std::fmt::Display) -> Self {
        Self::Refused(reason.to_string())
    }
}

impl From<farhand_fleet::Error> for Failure {
    fn from(error: farhand_fleet::Error) -> Self {
        log::debug!("{error}");
        Self::refused("a signature is wrong, or the statement is not this fleet's")
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        Self::Storage(error)
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        Self::Storage(error.into())
    }
}
