//! The pinned keys of the hosts that this machine has logged in to.

use std::collections::BTreeMap;

use farhand_protocol::HostIdentity;
use farhand_protocol::transport::Target;
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

/// Where a client pins the keys of hosts. A key is pinned after the first login, to the address and to the host's ID.
#[derive(Clone, Debug)]
pub struct KnownHosts {
    home: Option<Home>,
}

impl KnownHosts {
    /// The known hosts that are kept in `home`.
    pub fn of(home: Home) -> Self {
        Self { home: Some(home) }
    }

    /// For a program that has no home folder. Nothing is pinned, so the secret alone proves the host.
    pub fn none() -> Self {
        Self { home: None }
    }

    /// Removes the pin of `target`, so that a new key is accepted there. An ID loses its pins at every address.
    ///
    /// Returns whether there was a pin.
    pub fn forget(&self, target: &Target) -> Result<bool, StoreError> {
        if target.is_autocontrol() {
            let address = target.address();
            let mut was_pinned = false;
            self.update_certificates(|all| was_pinned = all.remove(&address).is_some())?;
            return Ok(was_pinned);
        }

        let was_pinned = self.load()?.has_any(target);
        if was_pinned {
            self.update(|pins| pins.remove(target))?;
        }
        Ok(was_pinned)
    }

    pub(crate) fn load(&self) -> Result<Pins, StoreError> {
        match self.key_store() {
            Some(store) => Ok(store.load()?.unwrap_or_default()),
            None => Ok(Pins::default()),
        }
    }

    pub(crate) fn update(&self, change: impl FnOnce(&mut Pins)) -> Result<(), StoreError> {
        if let Some(store) = self.key_store() {
            store.update(|pins| {
                let mut pins = pins.unwrap_or_default();
                change(&mut pins);
                pins
            })?;
        }
        Ok(())
    }

    /// The fingerprint that is pinned for the AutoControl host at `address`.
    #[cfg(feature = "autocontrol")]
    pub(crate) fn certificate(&self, address: &str) -> Result<Option<String>, StoreError> {
        let Some(store) = self.certificate_store() else {
            return Ok(None);
        };
        Ok(store.load()?.unwrap_or_default().certificates.remove(address))
    }

    pub(crate) fn update_certificates(
        &self,
        change: impl FnOnce(&mut BTreeMap<String, String>),
    ) -> Result<(), StoreError> {
        if let Some(store) = self.certificate_store() {
            store.update(|pins| {
                let mut pins = pins.unwrap_or_default();
                change(&mut pins.certificates);
                pins
            })?;
        }
        Ok(())
    }

    fn key_store(&self) -> Option<Store<Pins>> {
        Some(self.home.as_ref()?.store("known-hosts.json", 1))
    }

    fn certificate_store(&self) -> Option<Store<CertificatePins>> {
        Some(self.home.as_ref()?.store("autocontrol-pins.json", 1))
    }
}

/// The content of `autocontrol-pins.json`. An AutoControl host has no key, so its TLS certificate is pinned instead.
#[derive(Default, Serialize, Deserialize)]
struct CertificatePins {
    /// The SHA-256 of each certificate, by its host's address.
    certificates: BTreeMap<String, String>,
}

/// The content of `known-hosts.json`.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Pins {
    /// The pinned identities, by [`Target::location`].
    hosts: BTreeMap<String, HostIdentity>,
    /// The hosts that remember this device.
    #[serde(default)]
    paired: Vec<HostIdentity>,
}

impl Pins {
    pub fn count(&self) -> usize {
        self.hosts.len()
    }

    pub fn has(&self, target: &Target) -> bool {
        self.hosts.contains_key(&target.location())
    }

    /// Whether `target` has a pin of its own or, if it is an ID, its host has one at any address.
    fn has_any(&self, target: &Target) -> bool {
        self.has(target) || self.hosts.values().any(|host| Some(host.id) == target.id())
    }

    /// Finds a pin that `host` contradicts, by having another key at a known location or for a known ID.
    /// Returns that pin's target, as one would write it to forget the pin.
    pub fn conflict(&self, target: &Target, host: HostIdentity) -> Option<String> {
        let dialled = target.location();
        let (location, _) = self
            .hosts
            .iter()
            .find(|&(location, pinned)| (*location == dialled || pinned.id == host.id) && pinned.key != host.key)?;

        let has_path = location.contains('/');
        if has_path {
            Some(format!("wss://{location}"))
        } else {
            Some(location.clone())
        }
    }

    pub fn is_paired(&self, host: HostIdentity) -> bool {
        self.paired.contains(&host)
    }

    /// Pins `host` at `target`, unless something is pinned there already.
    pub fn add(&mut self, target: &Target, host: HostIdentity) {
        self.hosts.entry(target.location()).or_insert(host);
    }

    pub fn set_paired(&mut self, host: HostIdentity, is_paired: bool) {
        self.paired.retain(|&other| other != host);
        if is_paired {
            self.paired.push(host);
        }
    }

    /// Puts `host` in place of every pin that it contradicts.
    pub fn trust(&mut self, target: &Target, host: HostIdentity) {
        let dialled = target.location();
        for (location, pinned) in &mut self.hosts {
            if *location == dialled || pinned.id == host.id {
                *pinned = host;
            }
        }
    }

    fn remove(&mut self, target: &Target) {
        let removed = self.hosts.remove(&target.location());
        self.hosts.retain(|_, host| Some(host.id) != target.id());
        self.paired
            .retain(|&host| Some(host) != removed && Some(host.id) != target.id());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn identity(id: u32) -> HostIdentity {
        let key = farhand_protocol::DeviceKey::generate().id();
        serde_json::from_value(serde_json::json!({"id": id, "key": key})).unwrap()
    }

    fn target(text: &str) -> Target {
        text.parse().unwrap()
    }

    #[test]
    fn a_key_is_pinned_to_its_address_and_to_its_id() {
        let host = identity(123_456_789);
        let mut pins = Pins::default();
        pins.add(&target("desk:1"), host);

        let same_id = identity(123_456_789);
        let other_id = identity(987_654_321);
        assert_eq!(pins.conflict(&target("desk:1"), host), None);
        assert_eq!(pins.conflict(&target("ws://desk:1"), other_id).unwrap(), "desk:1");
        assert_eq!(pins.conflict(&target("desk:2"), same_id).unwrap(), "desk:1");
        assert_eq!(pins.conflict(&target("desk:2"), other_id), None);

        pins.trust(&target("desk:2"), same_id);
        assert_eq!(pins.conflict(&target("desk:2"), same_id), None);
        assert!(pins.conflict(&target("desk:1"), host).is_some());
    }

    #[test]
    fn forgetting_an_id_removes_its_pins_and_its_pairing() {
        let folder = tempfile::tempdir().unwrap();
        let known_hosts = KnownHosts::of(Home::at(folder.path().into()));
        let host = identity(123_456_789);
        let pair = |pins: &mut Pins| {
            pins.add(&target("desk:1"), host);
            pins.set_paired(host, true);
        };
        known_hosts.update(pair).unwrap();

        assert!(!known_hosts.forget(&target("desk:2")).unwrap());
        assert!(known_hosts.forget(&target("123456789")).unwrap());

        let pins = known_hosts.load().unwrap();
        assert_eq!(pins.count(), 0);
        assert!(!pins.is_paired(host));
    }
}
