//! What a fleet knows of a host: its membership, and its own report.

use farhand_protocol::{DeviceId, HostId, HostIdentity};
use serde::{Deserialize, Serialize};

use crate::audit::Position;
use crate::error::Error;
use crate::fleet::Fleet;
use crate::names;
use crate::sealed::Sealed;
use crate::signed::{Digest, Signed, Statement};

/// Says that a host has joined. The invitation's key signs it, and the host then forgets that key. So a stolen host can
/// neither enrol another, nor change its own name or tags.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub fleet: Digest,
    pub host: HostIdentity,
    pub name: String,
    pub joined: i64,
}

impl Statement for Membership {
    const KIND: &'static str = "membership";
}

/// What a host says of itself. It signs this with its own key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub fleet: Digest,
    pub system: String,
    pub version: String,
    /// The version of the policy that the host enforces.
    pub policy: u64,
    /// The names of those who are connected, if anyone is. Only administrators can read them.
    pub viewers: Option<Sealed>,
    /// The last row of its log that the server has acknowledged.
    pub log: Option<Position>,
    pub update: Option<UpdateReport>,
}

impl Statement for Report {
    const KIND: &'static str = "report";
}

impl Report {
    pub fn viewers_context(host: HostId) -> String {
        format!("viewers {host}")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UpdateReport {
    pub rollout: u64,
    pub state: UpdateState,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UpdateState {
    Done,
    Failed,
    #[serde(other)]
    Installing,
}

/// A host, as the server lists it. The fields that are not signed are only the server's word.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HostRecord {
    pub membership: Signed<Membership>,
    pub report: Option<Signed<Report>>,
    pub is_online: bool,
    pub last_seen: Option<i64>,
    pub has_left: bool,
}

/// A host whose membership has been verified, with the name and the tags that the policy gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    pub identity: HostIdentity,
    pub name: String,
    pub tags: Vec<String>,
    pub invitation: DeviceId,
    pub joined: i64,
    pub is_removed: bool,
}

impl Host {
    pub fn has_name(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.trim().to_lowercase()
    }

    pub fn key(&self) -> DeviceId {
        DeviceId::from_bytes(self.identity.key)
    }
}

impl Fleet {
    /// Verifies a membership.
    pub fn host(&self, signed: &Signed<Membership>) -> Result<Host, Error> {
        self.host_from(signed.open()?, signed.signer)
    }

    /// Like [`Self::host`], for a membership whose signature by `invitation` has been verified before.
    pub fn host_from(&self, membership: Membership, invitation: DeviceId) -> Result<Host, Error> {
        let is_valid = membership.fleet == self.id && names::parse_host(&membership.name).is_ok();
        let invitation = self.invitation(invitation).filter(|_| is_valid);
        let invitation = invitation.ok_or(Error::Forged("a host that was never invited"))?;

        let changes = self.policy.hosts.get(&DeviceId::from_bytes(membership.host.key));
        let changes = changes.cloned().unwrap_or_default();
        Ok(Host {
            identity: membership.host,
            name: changes.name.unwrap_or(membership.name),
            tags: changes.tags.unwrap_or_else(|| invitation.tags.clone()),
            invitation: invitation.key,
            joined: membership.joined,
            is_removed: changes.is_removed,
        })
    }

    /// Verifies that `host` has made this report, for this fleet.
    pub fn report(&self, host: &Host, signed: &Signed<Report>) -> Result<Report, Error> {
        let report = signed.open()?;
        if signed.signer != host.key() || report.fleet != self.id {
            return Err(Error::Forged("a report that its host has not signed"));
        }
        Ok(report)
    }

    /// The roll-out that `host` should have installed, if any. One from before the host joined might take it back to an
    /// older release, and does not count.
    pub fn rollout_for(&self, host: &Host, system: &str) -> Option<&crate::policy::Rollout> {
        self.policy.rollouts.iter().rfind(|rollout| {
            rollout.package.system == system
                && names::selects(&rollout.tags, &host.tags)
                && rollout.started >= host.joined
        })
    }
}
