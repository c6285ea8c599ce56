//! What this device stores of its fleet: `fleet.json`, and the hosts that it has seen in `fleet-hosts.json`.

use farhand_fleet::{Digest, Fleet, Host, time};
use farhand_protocol::DeviceId;
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

/// For this long after it has shown its key, a device with no fleet takes up the first one that names the key.
const AWAITED_FOR: i64 = 7 * time::DAY;

#[derive(Clone, Serialize, Deserialize)]
pub struct Membership {
    /// The server's nodes, with commas between them.
    pub server: String,
    pub fleet: Fleet,
    /// Whether the fleet comes from a link or was made here. Otherwise the server's word was taken for it at first.
    pub is_confirmed: bool,
    pub id_token: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct FleetFile {
    member: Option<Membership>,
    key_shown_at: Option<i64>,
}

/// The hosts whose memberships have been verified. One that the server no longer lists stays, so that no other host can
/// take its ID, and so that it can say itself why it refuses this device.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct KnownHosts {
    pub fleet: Digest,
    /// The policy under which they were listed last.
    pub revision: Digest,
    pub hosts: Vec<KnownHost>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct KnownHost {
    pub membership: farhand_fleet::Membership,
    pub invitation: DeviceId,
    /// Whether this device could reach it, when the hosts were listed last.
    pub is_reachable: bool,
}

impl KnownHost {
    /// The host under this policy, unless that has removed it.
    pub fn under(&self, fleet: &Fleet) -> Option<Host> {
        let host = fleet.host_from(self.membership.clone(), self.invitation);
        host.ok().filter(|host| !host.is_removed)
    }
}

#[derive(Clone)]
pub struct FleetStore(pub Home);

impl FleetStore {
    fn store(&self) -> Store<FleetFile> {
        self.0.store("fleet.json", 1)
    }

    fn change(&self, change: impl FnOnce(&mut FleetFile)) -> Result<(), StoreError> {
        let updated = self.store().update(|file| {
            let mut file = file.unwrap_or_default();
            change(&mut file);
            file
        });
        updated.map(drop)
    }

    pub fn load(&self) -> Result<Option<Membership>, StoreError> {
        Ok(self.store().load()?.unwrap_or_default().member)
    }

    /// Joins a fleet, or leaves it.
    pub fn save(&self, member: Option<Membership>) -> Result<(), StoreError> {
        self.change(|file| {
            file.member = member;
            file.key_shown_at = None;
        })
    }

    /// Saves a later version. Another process may have saved an even later one, or have left the fleet.
    pub fn save_policy(&self, fleet: &Fleet) -> Result<(), StoreError> {
        self.change(|file| {
            if let Some(member) = &mut file.member
                && fleet.check_follows(&member.fleet).is_ok()
            {
                member.fleet = fleet.clone();
            }
        })
    }

    pub fn save_id_token(&self, id_token: Option<String>) -> Result<(), StoreError> {
        self.change(|file| {
            if let Some(member) = &mut file.member {
                member.id_token = id_token;
            }
        })
    }

    pub fn note_key_shown(&self) -> Result<(), StoreError> {
        self.change(|file| file.key_shown_at = Some(time::now()))
    }

    /// Whether the user has given this device's key to someone, and waits for a grant.
    pub fn awaits_fleet(&self) -> bool {
        let file = self.store().load().ok().flatten().unwrap_or_default();
        let is_recent = |time: i64| time::now().saturating_sub(time) < AWAITED_FOR;
        file.member.is_none() && file.key_shown_at.is_some_and(is_recent)
    }

    fn hosts_store(&self) -> Store<KnownHosts> {
        self.0.store("fleet-hosts.json", 1)
    }

    pub fn load_hosts(&self, fleet: Digest) -> Result<KnownHosts, StoreError> {
        let known = self.hosts_store().load()?.filter(|known| known.fleet == fleet);
        Ok(known.unwrap_or_default())
    }

    pub fn save_hosts(&self, hosts: KnownHosts) -> Result<(), StoreError> {
        self.hosts_store().update(|_| hosts).map(drop)
    }
}
