//! This host's place in a fleet, and the newest policy that it has seen. They are stored in `fleet-host.json`.

use farhand_fleet::oidc::ProviderKeys;
use farhand_fleet::{Fleet, Host, Membership, Signed};
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

pub const FILE: &str = "fleet-host.json";

#[derive(Clone, Serialize, Deserialize)]
pub struct FleetMember {
    pub server: String,
    pub membership: Signed<Membership>,
    pub fleet: Fleet,
    /// The audit log's name and last row when the host joined. The fleet gets no copy of the rows up to that.
    pub log_start: Option<(u32, i64)>,
}

impl FleetMember {
    /// This host's name and tags, or `None` if the policy no longer has it.
    pub fn host(&self) -> Option<Host> {
        let membership = self.membership.open_unverified().ok()?;
        let host = self.fleet.host_from(membership, self.membership.signer);
        host.ok().filter(|host| !host.is_removed)
    }
}

#[derive(Default, Serialize, Deserialize)]
struct FleetFile {
    member: Option<FleetMember>,
}

#[derive(Clone)]
pub struct FleetStore(Home);

impl FleetStore {
    pub fn new(home: &Home) -> Self {
        Self(home.clone())
    }

    fn store(&self) -> Store<FleetFile> {
        self.0.store(FILE, 1)
    }

    pub fn load(&self) -> Result<Option<FleetMember>, StoreError> {
        Ok(self.store().load()?.unwrap_or_default().member)
    }

    /// Joins a fleet, or leaves it.
    pub fn save(&self, member: Option<FleetMember>) -> Result<(), StoreError> {
        self.store().update(|_| FleetFile { member }).map(drop)
    }

    /// Saves a later policy, unless the host has left the fleet meanwhile.
    pub fn save_policy(&self, fleet: &Fleet) -> Result<(), StoreError> {
        let updated = self.store().update(|file| {
            let mut file = file.unwrap_or_default();
            if let Some(member) = &mut file.member
                && fleet.check_follows(&member.fleet).is_ok()
            {
                member.fleet = fleet.clone();
            }
            file
        });
        updated.map(drop)
    }

    /// The identity provider's keys. With them, people who have signed in get in while the provider is out of reach.
    pub fn provider_keys(&self) -> Store<ProviderKeys> {
        self.0.store("fleet-provider-keys.json", 1)
    }
}
