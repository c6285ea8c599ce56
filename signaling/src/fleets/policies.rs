//! Keeps the newest policy of each fleet, and tells its hosts when that changes.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_fleet::oidc::Verifier;
use farhand_fleet::wire::Response;
use farhand_fleet::{Bundle, Digest, Fleet};
use farhand_protocol::{DeviceId, HostId};
use tokio::sync::{oneshot, watch};

use super::client::{self, Client};
use super::storage::{Expect, Flush};
use super::{Failure, Fleets};
use crate::lock;

/// How often a node of a cluster looks for policies that other nodes have stored.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// What a node keeps in memory for one fleet.
pub struct OpenFleet {
    pub id: Digest,
    pub version: watch::Sender<Arc<Version>>,
    /// When the last read of the stored policy began.
    read_at: tokio::sync::Mutex<Instant>,
    /// The hosts at this node. Dropping a sender ends that host's connection.
    pub hosts: Mutex<HashMap<HostId, oneshot::Sender<()>>>,
    pub verifier: Verifier,
    /// A day, and how many bytes of logs have arrived at this node on it.
    pub log_bytes: Mutex<(i64, usize)>,
}

/// One version of a fleet.
pub struct Version {
    pub fleet: Fleet,
    stored_revision: u64,
    /// The message that sends it, which all hosts share.
    line: Vec<u8>,
}

impl Version {
    fn new(fleet: Fleet, stored_revision: u64) -> Arc<Self> {
        Arc::new(Self {
            line: client::line(&Response::Policy(fleet.bundle.clone())),
            fleet,
            stored_revision,
        })
    }
}

impl OpenFleet {
    pub fn current(&self) -> Arc<Version> {
        self.version.borrow().clone()
    }

    pub fn check_administrator(&self, key: DeviceId) -> Result<(), Failure> {
        if self.current().fleet.is_administrator(key) {
            return Ok(());
        }
        Err(Failure::refused(farhand_fleet::Error::NotAdministrator))
    }
}

fn storage_key(fleet: Digest) -> String {
    format!("policy.{fleet}")
}

impl Fleets {
    /// Returns the fleet, with the newest policy that any node has stored.
    pub(super) async fn fleet(&self, id: Digest) -> Result<Arc<OpenFleet>, Failure> {
        let known = lock(&self.open).get(&id).cloned();
        if let Some(open) = known {
            if self.storage.is_shared() {
                self.reload(&open).await?;
            }
            return Ok(open);
        }

        let read_at = Instant::now().into();
        let entry = self.storage.get(storage_key(id)).await?;
        let entry = entry.ok_or(Failure::refused(
            "it has no such fleet; check the link, or have an administrator run `farhand-viewer fleet restore`",
        ))?;
        let open = OpenFleet {
            id,
            version: watch::Sender::new(Version::new(serde_json::from_slice(&entry.value)?, entry.revision)),
            read_at,
            hosts: Mutex::default(),
            verifier: Verifier::default(),
            log_bytes: Mutex::default(),
        };
        Ok(lock(&self.open).entry(id).or_insert(open.into()).clone())
    }

    /// Reads the stored policy. Callers that wait meanwhile share the next read.
    async fn reload(&self, open: &OpenFleet) -> Result<(), Failure> {
        let asked_at = Instant::now();
        let mut read_at = open.read_at.lock().await;
        if *read_at > asked_at {
            return Ok(());
        }

        let began = Instant::now();
        if let Some(entry) = self.storage.get(storage_key(open.id)).await?
            && entry.revision != open.current().stored_revision
        {
            let version = Version::new(serde_json::from_slice(&entry.value)?, entry.revision);
            open.version.send_replace(version);
        }
        *read_at = began;
        Ok(())
    }

    pub(super) async fn follow_other_nodes(self: Arc<Self>) {
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            for open in self.fleets_with_hosts() {
                if let Err(failure) = self.reload(&open).await {
                    log::debug!("cannot read a fleet's policy: {failure:?}");
                }
            }
        }
    }

    /// The fleets that have a host at this node.
    pub(super) fn fleets_with_hosts(&self) -> Vec<Arc<OpenFleet>> {
        let open = lock(&self.open);
        let with_hosts = open.values().filter(|open| !lock(&open.hosts).is_empty());
        with_hosts.cloned().collect()
    }

    pub(super) async fn send_policy(
        &self,
        client: &mut Client<'_>,
        id: Digest,
        known: Option<Digest>,
    ) -> Result<(), Failure> {
        let version = self.fleet(id).await?.current();
        if known != Some(version.fleet.revision) {
            client.queue_line(&version.line).await?;
        }
        Ok(())
    }

    pub(super) async fn stored_fleets(&self) -> Result<Vec<Digest>, Failure> {
        let mut ids = Vec::new();
        let mut listing = self.storage.list("fleet.".to_owned()).await?;
        while let Some(values) = listing.next_page().await? {
            for value in values {
                ids.push(serde_json::from_slice(&value)?);
            }
        }
        Ok(ids)
    }

    pub(super) async fn find(&self, client: &mut Client<'_>, key: DeviceId) -> Result<(), Failure> {
        for id in self.stored_fleets().await? {
            let version = self.fleet(id).await?.current();
            if version.fleet.name_of(key).is_some() {
                client.queue_line(&version.line).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn create(&self, bundle: Bundle, is_local: bool) -> Result<(), Failure> {
        let fleet = Fleet::try_from(bundle)?;
        let _counting = self.counting.lock().await;
        if self.storage.get(storage_key(fleet.id)).await?.is_some() {
            return Err(Failure::Conflict);
        }
        let is_operator = self.limits.is_private || is_local;
        let max_fleets = self.limits.max_fleets.unwrap_or(if is_operator { 16 } else { 1 });
        if self.stored_fleets().await?.len() >= max_fleets {
            return Err(Failure::refused(format_args!(
                "it has its limit of fleets, which is {max_fleets}; raise its --max-fleets"
            )));
        }

        let storage = &self.storage;
        let stored = storage.put_json(storage_key(fleet.id), &fleet, Expect::Absent, Flush::Now);
        stored.await?.ok_or(Failure::Conflict)?;
        let listed = storage.put_json(format!("fleet.{}", fleet.id), &fleet.id, Expect::Any, Flush::Now);
        listed.await?;

        log::info!("the fleet {} has been created", fleet.id.short());
        Ok(())
    }

    /// Stores a policy if it follows the stored one. So of two that administrators make at once, one gets a conflict.
    pub(super) async fn publish(&self, bundle: Bundle) -> Result<(), Failure> {
        let fleet = Fleet::try_from(bundle)?;
        let open = self.fleet(fleet.id).await?;
        let before = open.current();
        if fleet.revision == before.fleet.revision {
            return Ok(());
        }
        fleet.check_follows(&before.fleet).map_err(|_| Failure::Conflict)?;

        let expect = Expect::Revision(before.stored_revision);
        let stored = self.storage.put_json(storage_key(fleet.id), &fleet, expect, Flush::Now);
        let is_stored = stored.await?.is_some();
        self.reload(&open).await?;
        if !is_stored {
            return Err(Failure::Conflict);
        }
        self.delete_unused_packages(&before.fleet, &fleet).await
    }
}
