//! Keeps the record of each host in a fleet, and lists those.

use std::sync::Arc;

use farhand_fleet::wire::Response;
use farhand_fleet::{Caller, Digest, Fleet, Host, HostRecord, Membership, Report, Signed, time};
use farhand_protocol::{DeviceId, HostId, HostIdentity};
use serde::{Deserialize, Serialize};
use tokio::sync::{oneshot, watch};

use super::client::Client;
use super::policies::{OpenFleet, Version};
use super::storage::{Expect, Flush};
use super::{Failure, Fleets};
use crate::ids::IdStore;
use crate::lock;

const MAX_MEMBERSHIP_BYTES: usize = 1000;
const MAX_REPORT_BYTES: usize = 16 << 10;

#[derive(Serialize, Deserialize)]
pub struct StoredHost {
    record: HostRecord,
    /// The node that the host is connected to. The host is online only while that node runs.
    node: Option<String>,
}

/// A host that has its own connection at this node.
pub struct AttachedHost {
    pub id: HostId,
    pub key: DeviceId,
    pub fleet: Arc<OpenFleet>,
    stored: StoredHost,
    /// The revision of the record that this connection has written last. Another connection's write takes it over.
    revision: u64,
    versions: watch::Receiver<Arc<Version>>,
    replaced: oneshot::Receiver<()>,
}

impl AttachedHost {
    /// Waits until the policy changes. It fails when the host has connected again.
    pub(super) async fn policy_changed(&mut self) -> Result<(), Failure> {
        tokio::select! {
            _ = self.versions.changed() => Ok(()),
            _ = &mut self.replaced => Err(Failure::Closed),
        }
    }

    /// Checks that the host has signed a statement, and that it is still in the fleet.
    pub(super) fn check_signer(&self, signer: DeviceId) -> Result<(), Failure> {
        if signer != self.key {
            return Err(Failure::Closed);
        }
        check_member(&self.fleet.current().fleet, self.key)
    }
}

fn check_member(fleet: &Fleet, key: DeviceId) -> Result<(), Failure> {
    if fleet.policy.hosts.get(&key).is_some_and(|host| host.is_removed) {
        return Err(Failure::refused(
            "an administrator has removed this host; to join again, it needs a new host-key.json",
        ));
    }
    Ok(())
}

fn storage_key(fleet: Digest, host: HostId) -> String {
    format!("host.{fleet}.{host}")
}

fn readmission_key(fleet: Digest, host: DeviceId) -> String {
    format!("readmit.{fleet}.{}", farhand_fleet::names::key_text(host))
}

impl Fleets {
    /// Adds a host, and counts that as a use of its invitation. Joining again by the same one does not count.
    pub(super) async fn join(
        &self,
        membership: Signed<Membership>,
        key: DeviceId,
        ids: &IdStore,
    ) -> Result<HostIdentity, Failure> {
        let id = membership.open_unverified()?.fleet;
        let version = self.fleet(id).await?.current();
        let host = version.fleet.host(&membership)?;
        let invitation = version.fleet.invitation(host.invitation).ok_or(Failure::Closed)?;
        if host.key() != key || membership.size() > MAX_MEMBERSHIP_BYTES {
            return Err(Failure::Closed);
        }
        check_member(&version.fleet, key)?;
        let readmitted = self.storage.get_json::<bool>(readmission_key(id, key)).await?;
        let is_readmitted = readmitted.is_some_and(|(is_unused, _)| is_unused);
        if !is_readmitted {
            invitation.check_open(time::now()).map_err(Failure::refused)?;
        }
        if !ids.claim(host.identity).await? {
            return Err(Failure::refused(farhand_protocol::rendezvous::Refusal::IdTaken));
        }

        let _counting = self.counting.lock().await;
        let record_key = storage_key(id, host.identity.id);
        let before = self.storage.get_json::<StoredHost>(record_key.clone()).await?;
        if before.is_none_or(|(before, _)| before.record.membership.signer != host.invitation) {
            self.count_use(id, &host, if is_readmitted { u32::MAX } else { invitation.uses })
                .await?;
        }
        if is_readmitted {
            self.storage
                .put_json(readmission_key(id, key), &false, Expect::Any, Flush::Later)
                .await?;
        }

        let record = HostRecord {
            membership,
            report: None,
            is_online: false,
            last_seen: None,
            has_left: false,
        };
        let stored = StoredHost { record, node: None };
        self.storage
            .put_json(record_key, &stored, Expect::Any, Flush::Now)
            .await?;
        Ok(host.identity)
    }

    pub(super) async fn readmit(&self, fleet: Digest, key: DeviceId, hosts: Vec<DeviceId>) -> Result<(), Failure> {
        self.fleet(fleet).await?.check_administrator(key)?;
        for host in hosts {
            self.storage
                .put_json(readmission_key(fleet, host), &true, Expect::Any, Flush::Later)
                .await?;
        }
        Ok(())
    }

    async fn count_use(&self, fleet: Digest, host: &Host, uses: u32) -> Result<(), Failure> {
        let key = format!("uses.{fleet}.{}", farhand_fleet::names::key_text(host.invitation));
        loop {
            let (count, expect) = match self.storage.get_json::<u32>(key.clone()).await? {
                Some((count, revision)) => (count, Expect::Revision(revision)),
                None => (0, Expect::Absent),
            };
            if count >= uses {
                return Err(Failure::refused("the invitation has been used up; ask for a new link"));
            }

            let next = count + 1;
            if self
                .storage
                .put_json(key.clone(), &next, expect, Flush::Later)
                .await?
                .is_some()
            {
                return Ok(());
            }
        }
    }

    /// Loads the record of the host that has `key`.
    pub(super) async fn own_record(&self, fleet: Digest, host: HostId, key: DeviceId) -> Result<StoredHost, Failure> {
        match self.storage.get_json::<StoredHost>(storage_key(fleet, host)).await? {
            Some((stored, _)) if stored.record.membership.open_unverified()?.host.key == key.to_bytes() => Ok(stored),
            _ => Err(Failure::refused(
                "it does not know this host; have an administrator run `farhand-viewer fleet restore`, or join again",
            )),
        }
    }

    /// The record stays, because the host's log cannot be verified without it.
    pub(super) async fn leave(&self, fleet: Digest, host: HostId, key: DeviceId) -> Result<(), Failure> {
        let mut stored = self.own_record(fleet, host, key).await?;
        stored.record.has_left = true;
        stored.node = None;

        let key = storage_key(fleet, host);
        self.storage.put_json(key, &stored, Expect::Any, Flush::Now).await?;
        Ok(())
    }

    pub(super) async fn attach(&self, fleet: Digest, id: HostId, key: DeviceId) -> Result<AttachedHost, Failure> {
        let open = self.fleet(fleet).await?;
        let mut stored = self.own_record(fleet, id, key).await?;
        check_member(&open.current().fleet, key)?;
        if stored.record.has_left {
            return Err(Failure::refused(
                "this host has left the fleet; run `farhand-host join` again",
            ));
        }

        stored.node = Some(self.node_name.clone());
        stored.record.last_seen = Some(time::now());
        let written = self
            .storage
            .put_json(storage_key(fleet, id), &stored, Expect::Any, Flush::Later);
        let revision = written.await?.ok_or(Failure::Conflict)?;

        let (sender, replaced) = oneshot::channel();
        let is_first = {
            let mut hosts = lock(&open.hosts);
            hosts.insert(id, sender);
            hosts.len() == 1
        };
        if is_first {
            self.write_liveness().await;
        }

        Ok(AttachedHost {
            id,
            key,
            versions: open.version.subscribe(),
            fleet: open,
            stored,
            revision,
            replaced,
        })
    }

    pub(super) async fn report(&self, host: &mut AttachedHost, report: Signed<Report>) -> Result<(), Failure> {
        host.check_signer(report.signer)?;
        if report.size() > MAX_REPORT_BYTES {
            return Err(Failure::refused("the report is too long"));
        }

        host.stored.record.report = Some(report);
        self.save(host).await
    }

    pub(super) async fn detach(&self, mut host: AttachedHost) {
        host.replaced.close();
        {
            let mut hosts = lock(&host.fleet.hosts);
            // If the entry's channel is open, it belongs to a newer connection.
            if hosts.get(&host.id).is_some_and(oneshot::Sender::is_closed) {
                hosts.remove(&host.id);
            }
        }

        host.stored.node = None;
        if let Err(Failure::Storage(error)) = self.save(&mut host).await {
            log::error!("cannot note that a host is offline: {error}");
        }
    }

    async fn save(&self, host: &mut AttachedHost) -> Result<(), Failure> {
        host.stored.record.last_seen = Some(time::now());
        let key = storage_key(host.fleet.id, host.id);
        let written = self
            .storage
            .put_json(key, &host.stored, Expect::Revision(host.revision), Flush::Later);
        host.revision = written.await?.ok_or(Failure::Closed)?;
        Ok(())
    }

    /// Sends an administrator every record, and anyone else those of the hosts that they may reach.
    pub(super) async fn list_hosts(
        &self,
        client: &mut Client<'_>,
        id: Digest,
        key: DeviceId,
        id_token: Option<String>,
    ) -> Result<(), Failure> {
        let open = self.fleet(id).await?;
        let version = open.current();
        let fleet = &version.fleet;
        let now = time::now();

        let mut caller = Caller { key, signed_in: None };
        if let (Some(provider), Some(token)) = (&fleet.policy.provider, id_token) {
            let verdict = open.verifier.verify(provider, &token, id, key, now).await;
            // The reason could tell a stranger what answers on the server's network.
            caller.signed_in = verdict.inspect_err(|reason| log::debug!("{reason}")).ok();
        }
        if caller.signed_in.is_none() && fleet.name_of(key).is_none() {
            return Ok(());
        }

        let nodes = self.liveness().await?;
        let mut listing = self.storage.list(format!("host.{id}.")).await?;
        while let Some(values) = listing.next_page().await? {
            for value in values {
                let StoredHost { mut record, node } = serde_json::from_slice(&value)?;
                if fleet.is_administrator(key) || may_reach(fleet, &caller, &record, now) {
                    nodes.fill_in(&mut record, node.as_deref(), now);
                    client.queue(&Response::Host(record)).await?;
                }
            }
        }
        Ok(())
    }
}

fn may_reach(fleet: &Fleet, caller: &Caller, record: &HostRecord, now: i64) -> bool {
    let membership = record.membership.open_unverified();
    let host = membership.and_then(|membership| fleet.host_from(membership, record.membership.signer));
    host.is_ok_and(|host| !record.has_left && !host.is_removed && fleet.access(caller, &host.tags, now).is_ok())
}
