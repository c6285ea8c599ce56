//! The keys of the hosts that this viewer has been to.

use std::collections::BTreeMap;

use farhand_protocol::HostIdentity;
use farhand_protocol::transport::Target;
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
pub struct KnownHosts {
    /// By [`Target::location`].
    hosts: BTreeMap<String, HostIdentity>,
    /// The hosts that remember this device.
    #[serde(default)]
    paired: Vec<HostIdentity>,
}

impl KnownHosts {
    pub fn has(&self, target: &Target) -> bool {
        self.hosts.contains_key(&target.location())
    }

    /// The target of a pin that `host` contradicts: by another key at a known place, or for a known ID.
    pub fn conflict(&self, target: &Target, host: HostIdentity) -> Option<String> {
        let here = target.location();
        let (location, _) = self
            .hosts
            .iter()
            .find(|&(at, pinned)| (*at == here || pinned.id == host.id) && pinned.key != host.key)?;
        Some(if location.contains('/') {
            format!("wss://{location}")
        } else {
            location.clone()
        })
    }

    pub fn is_paired(&self, host: HostIdentity) -> bool {
        self.paired.contains(&host)
    }

    pub fn with(mut self, target: &Target, host: HostIdentity, is_paired: bool) -> Self {
        self.hosts.entry(target.location()).or_insert(host);
        self.paired.retain(|&other| other != host);
        self.paired.extend(is_paired.then_some(host));
        self
    }

    /// With `host`, if there is one, in place of every pin that it contradicts.
    pub fn trusting(mut self, target: &Target, host: Option<HostIdentity>) -> Self {
        let Some(host) = host else { return self };
        let here = target.location();
        for (_, pinned) in self
            .hosts
            .iter_mut()
            .filter(|(at, pinned)| **at == here || pinned.id == host.id)
        {
            *pinned = host;
        }
        self
    }

    /// Whether `target` has a pin of its own or, if it is an ID, its host has one at any address.
    pub fn has_any(&self, target: &Target) -> bool {
        self.has(target) || self.hosts.values().any(|host| Some(host.id) == target.id())
    }

    pub fn without(mut self, target: &Target) -> Self {
        let pinned = self.hosts.remove(&target.location());
        self.hosts.retain(|_, host| Some(host.id) != target.id());
        self.paired
            .retain(|&host| Some(host) != pinned && Some(host.id) != target.id());
        self
    }
}
