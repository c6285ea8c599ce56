//! Fetches the fleet's hosts, and believes of each only what an invitation or the host itself has signed.

use std::collections::BTreeMap;

use farhand_cli::{Exit, Failure};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Change, Error, Fleet, Host, HostRecord, Keyring, Report, time};
use farhand_protocol::HostId;
use serde_json::{Value, json};

use super::member::{Member, failure};
use super::store::{KnownHost, KnownHosts};

/// That is room for about 100,000 hosts.
const MAX_LISTING_BYTES: usize = 128_000_000;
/// The file of known hosts has a limit too.
const MAX_KNOWN_HOSTS: usize = 30_000;

pub struct Inventory {
    /// In the order of their names. An administrator also gets those that are no longer in the fleet.
    pub hosts: Vec<ListedHost>,
    /// What the server has sent, and should not have.
    pub warnings: Vec<String>,
}

pub struct ListedHost {
    pub host: Host,
    pub is_online: bool,
    pub last_seen: Option<i64>,
    pub has_left: bool,
    pub report: Option<Report>,
    pub viewers: Vec<String>,
    has_bad_report: bool,
    known: KnownHost,
}

impl Member {
    /// Fetches the newest policy and the hosts, and stores both.
    pub async fn list_hosts(&mut self) -> Result<Inventory, Failure> {
        self.sync().await?;
        let request = Request::Hosts {
            fleet: self.fleet().id,
            id_token: self.membership.id_token.clone(),
        };

        let mut records = Vec::new();
        let mut connection = self.connect().await?;
        let listed = connection.list(&request, MAX_LISTING_BYTES, |response| {
            if let Response::Host(record) = response {
                records.push(record);
            }
        });
        listed.await.map_err(failure)?;
        self.keep(connection);

        // A host may have joined by an invitation that is newer than the policy above.
        if records
            .iter()
            .any(|it| self.fleet().invitation(it.membership.signer).is_none())
        {
            self.sync().await?;
        }

        let before = self.store.load_hosts(self.fleet().id)?;
        let keys = self.fleet().log_keys(&self.key).unwrap_or_default();
        let inventory = Inventory::verify(&records, self.fleet(), &before, &keys);

        let known = inventory.known_hosts(self.fleet(), &before);
        if known.hosts.len() > MAX_KNOWN_HOSTS {
            return Err(Exit::Failed.because(format_args!(
                "a viewer can know {MAX_KNOWN_HOSTS} hosts; divide them among several fleets"
            )));
        }
        if known != before {
            self.store.save_hosts(known)?;
        }
        Ok(inventory)
    }

    /// The change that gives a host other tags, or a name that no other has.
    pub async fn host_change(
        &mut self,
        text: &str,
        name: Option<String>,
        tags: Option<Vec<String>>,
    ) -> Result<Change, Failure> {
        let inventory = self.list_hosts().await?;
        let host = inventory.find(text)?.clone();
        let is_namesake =
            |other: &&ListedHost| other.host != host && name.as_ref().is_some_and(|name| other.host.has_name(name));
        if let Some(ListedHost { host, .. }) = inventory.current().find(is_namesake) {
            return Err(Exit::Usage.because(format_args!(
                "the host {} is called {}; choose another name",
                host.identity.id, host.name
            )));
        }
        Ok(Change::EditHost { host, name, tags })
    }

    /// Finds a host by its ID or its name, even if it says that it has left, or the server no longer lists it.
    pub async fn find_any_host(&mut self, text: &str) -> Result<Host, Failure> {
        let inventory = self.list_hosts().await?;
        if let Ok(host) = inventory.find(text) {
            return Ok(host.clone());
        }

        let known = self.store.load_hosts(self.fleet().id)?.hosts;
        let hosts: Vec<Host> = known.iter().filter_map(|known| known.under(self.fleet())).collect();
        find_one(hosts.iter(), text).cloned()
    }
}

impl Inventory {
    /// The hosts that are in the fleet now.
    pub fn current(&self) -> impl Iterator<Item = &ListedHost> {
        self.hosts.iter().filter(|listed| listed.is_current())
    }

    /// Finds one of those by its ID or its name.
    pub fn find(&self, text: &str) -> Result<&Host, Failure> {
        find_one(self.current().map(|listed| &listed.host), text)
    }

    /// The signatures are most of the work, so every core checks a share of them.
    fn verify(records: &[HostRecord], fleet: &Fleet, before: &KnownHosts, keys: &Keyring) -> Self {
        let known: BTreeMap<HostId, &KnownHost> = before.hosts.iter().map(|it| (it.membership.host.id, it)).collect();
        let verify_all = |records: &[HostRecord]| {
            let verified = records.iter().map(|it| ListedHost::verify(it, fleet, &known, keys));
            verified.collect::<Vec<_>>()
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let results: Vec<_> = std::thread::scope(|scope| {
            let shares = records.chunks(records.len().div_ceil(cores).max(100));
            let threads: Vec<_> = shares.map(|share| scope.spawn(|| verify_all(share))).collect();
            let join = |thread: std::thread::ScopedJoinHandle<_>| thread.join().expect("verifying does not panic");
            threads.into_iter().flat_map(join).collect()
        });

        let mut by_id = BTreeMap::new();
        let mut warnings = Vec::new();
        for result in results {
            match result {
                Ok(listed) => drop(by_id.insert(listed.host.identity.id, listed)),
                Err(error) => warnings.push(error.to_string()),
            }
        }
        warnings.sort();
        warnings.dedup();

        let mut hosts: Vec<ListedHost> = by_id.into_values().collect();
        hosts.sort_by_cached_key(|listed| listed.host.name.to_lowercase());
        warnings.extend(overused_invitations(&hosts, fleet));
        for ListedHost { host, .. } in hosts.iter().filter(|it| it.has_bad_report && it.is_current()) {
            warnings.push(format!(
                "the report of {} is ignored, as that host has not signed it",
                host.name
            ));
        }
        Self { hosts, warnings }
    }

    fn known_hosts(&self, fleet: &Fleet, before: &KnownHosts) -> KnownHosts {
        let mut by_id = BTreeMap::new();
        for known in &before.hosts {
            let unlisted = KnownHost {
                is_reachable: false,
                ..known.clone()
            };
            by_id.insert(known.membership.host.id, unlisted);
        }
        for listed in &self.hosts {
            by_id.insert(listed.host.identity.id, listed.known.clone());
        }

        KnownHosts {
            fleet: fleet.id,
            revision: fleet.revision,
            hosts: by_id.into_values().collect(),
        }
    }
}

/// Finds the one host that has this ID or name.
pub fn find_one<'a>(hosts: impl Iterator<Item = &'a Host>, text: &str) -> Result<&'a Host, Failure> {
    let id = text.parse::<HostId>().ok();
    let mut found = hosts.filter(|host| Some(host.identity.id) == id || host.has_name(text));

    match (found.next(), found.next()) {
        (Some(host), None) => Ok(host),
        (None, _) => Err(Exit::Usage.because(format_args!(
            "the fleet has no host {text:.80}; see `farhand-viewer fleet hosts`"
        ))),
        _ => Err(Exit::Usage.because(format_args!("several hosts are called {text}; name one by its ID"))),
    }
}

/// Only the server counts an invitation's uses, so an administrator is told if it has let too many in.
fn overused_invitations(hosts: &[ListedHost], fleet: &Fleet) -> Vec<String> {
    let mut counts = BTreeMap::new();
    for listed in hosts.iter().filter(|listed| listed.is_current()) {
        *counts.entry(listed.host.invitation).or_insert(0) += 1;
    }

    let is_overused = |&(key, count): &(_, u32)| fleet.invitation(key).is_some_and(|it| count > it.uses);
    let describe = |(key, count)| {
        format!(
            "{count} hosts have joined by the invitation {key}, which is more than it allows; remove those that are not \
             yours, and find out who controls the server"
        )
    };
    counts.into_iter().filter(is_overused).map(describe).collect()
}

impl ListedHost {
    fn verify(
        record: &HostRecord,
        fleet: &Fleet,
        known: &BTreeMap<HostId, &KnownHost>,
        keys: &Keyring,
    ) -> Result<Self, Error> {
        let membership = record.membership.open_unverified()?;
        let invitation = record.membership.signer;
        let host = match known.get(&membership.host.id) {
            Some(known) if known.membership == membership && known.invitation == invitation => {
                fleet.host_from(membership.clone(), invitation)?
            }
            Some(known) if known.membership.host != membership.host => {
                return Err(Error::Forged("another key for the ID of a known host"));
            }
            Some(known) if known.membership.joined > membership.joined => {
                return Err(Error::Forged("an outdated membership of a host"));
            }
            _ => fleet.host(&record.membership)?,
        };

        // A host must not vanish from the list by sending rubbish.
        let report = record.report.as_ref().and_then(|it| fleet.report(&host, it).ok());
        let sealed = report
            .as_ref()
            .and_then(|it| it.viewers.as_ref())
            .filter(|_| record.is_online);
        let viewers = sealed.and_then(|sealed| sealed.open(keys, &Report::viewers_context(host.identity.id)));
        Ok(Self {
            known: KnownHost {
                membership,
                invitation,
                is_reachable: !record.has_left,
            },
            host,
            is_online: record.is_online,
            last_seen: record.last_seen,
            has_left: record.has_left,
            has_bad_report: report.is_none() && record.report.is_some(),
            report,
            viewers: viewers.unwrap_or_default(),
        })
    }

    pub fn is_current(&self) -> bool {
        !self.has_left && !self.host.is_removed
    }

    pub fn to_json(&self) -> Value {
        let report = self.report.as_ref();
        json!({
            "id": self.host.identity.id.to_string(),
            "name": self.host.name,
            "tags": self.host.tags,
            "online": self.is_online,
            "last_seen": self.last_seen.map(time::rfc3339),
            "system": report.map(|report| &report.system),
            "version": report.map(|report| &report.version),
            "viewers": self.viewers,
            "policy": report.map(|report| report.policy),
            "invitation": self.host.invitation.to_string(),
            "update": report.map(|report| &report.update),
        })
    }
}
