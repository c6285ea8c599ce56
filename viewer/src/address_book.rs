//! The stored hosts: those that were visited, starred, named or tagged. A host's name can stand for its target.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use farhand_cli::Failure;
use farhand_protocol::printable;
use farhand_protocol::transport::Target;
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

use crate::fleet;
use crate::tags::{self, Tags};

/// Beyond this many visited hosts, the least recent are dropped, unless the user has starred or named them.
const MAX_RECENT: usize = 50;

/// The hosts of `address-book.json` and `tags.json` together.
#[derive(Default)]
pub struct AddressBook {
    /// The favourites come first, and then the most recently visited. The rest are in the order of their names.
    pub entries: Vec<Entry>,
}

/// One host, with its tags.
#[derive(Clone, PartialEq)]
pub struct Entry {
    pub target: Target,
    pub record: Record,
    pub tags: Vec<String>,
    /// The host's name and tags in the fleet. They are shown, and never saved in the book.
    pub in_fleet: Option<farhand_fleet::Host>,
}

/// One host, as `address-book.json` stores it.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// The target as the user wrote it.
    pub target: String,
    pub name: String,
    pub is_favourite: bool,
    /// The time of the last visit in seconds since 1970, or 0 for never.
    pub last_used: i64,
    /// The signaling server that a link has named for this host, if any.
    pub server: String,
    /// Any further fields that an import has brought along.
    #[serde(flatten)]
    other: serde_json::Map<String, serde_json::Value>,
}

#[derive(Default, Serialize, Deserialize)]
struct AddressBookFile {
    hosts: Vec<Record>,
}

impl AddressBook {
    pub fn load(home: &Home) -> Result<Self, Failure> {
        let records = store(home).load()?.unwrap_or_default().hosts;
        Ok(Self::merge(records, tags::load(home)?))
    }

    /// Makes one entry for each host, however its target is written.
    fn merge(records: Vec<Record>, tags: Tags) -> Self {
        let mut by_location = BTreeMap::new();
        for record in records {
            if let Ok(entry) = Entry::new(&record.target) {
                by_location
                    .entry(entry.target.location())
                    .or_insert(Entry { record, ..entry });
            }
        }

        for (tag, targets) in tags {
            for target in &targets {
                let Ok(entry) = Entry::new(target) else { continue };
                let entry = by_location.entry(entry.target.location()).or_insert(entry);
                if !entry.tags.contains(&tag) {
                    entry.tags.push(tag.clone());
                }
            }
        }

        let mut entries: Vec<Entry> = by_location.into_values().collect();
        entries.sort_by_cached_key(|Entry { record, .. }| {
            (
                !record.is_favourite,
                Reverse(record.last_used),
                record.name.to_lowercase(),
            )
        });
        Self { entries }
    }

    /// Adds the fleet's hosts. Those that the book lacks come last.
    pub fn with_fleet(mut self, hosts: &[farhand_fleet::Host]) -> Self {
        let mut by_id: BTreeMap<_, _> = hosts.iter().map(|host| (Some(host.identity.id), host)).collect();
        for entry in &mut self.entries {
            entry.in_fleet = by_id.remove(&entry.target.id()).cloned();
        }

        let mut others: Vec<_> = by_id.into_values().collect();
        others.sort_by_cached_key(|host| host.name.to_lowercase());
        for host in others {
            self.entries
                .extend(Entry::new(&host.identity.id.to_string()).map(|entry| Entry {
                    in_fleet: Some(host.clone()),
                    ..entry
                }));
        }
        self
    }

    /// The hosts that have this name, in any case. The book's own names come before the fleet's.
    pub fn named(&self, name: &str) -> Vec<&Entry> {
        let name = name.trim().to_lowercase();
        let has_name = |entry: &&Entry| !name.is_empty() && entry.record.name.trim().to_lowercase() == name;
        let named: Vec<_> = self.entries.iter().filter(has_name).collect();
        if !named.is_empty() {
            return named;
        }

        let has_fleet_name = |entry: &&Entry| entry.in_fleet.as_ref().is_some_and(|host| host.has_name(&name));
        self.entries.iter().filter(has_fleet_name).collect()
    }

    /// Reads a target, which may be a host's name. A scheme in front of a name chooses the transport.
    pub fn resolve(&self, text: &str) -> Result<Target, String> {
        let (scheme, name) = text
            .split_once("://")
            .map_or((None, text), |(scheme, name)| (Some(scheme), name));
        if is_explicit_target(name) {
            return text.parse();
        }

        match (&self.named(name)[..], scheme) {
            ([], _) => text.parse(),
            ([entry], None) => Ok(entry.target.clone()),
            ([entry], Some(scheme)) => format!("{scheme}://{}", entry.target.location()).parse(),
            _ => Err(format!(
                "several hosts are called {name}; see `farhand-viewer hosts list`, and rename one"
            )),
        }
    }

    pub fn find(&self, target: &Target) -> Option<&Entry> {
        let location = target.location();
        self.entries.iter().find(|entry| entry.target.location() == location)
    }
}

impl Entry {
    pub fn new(target: &str) -> Result<Self, String> {
        let record = Record {
            target: target.trim().to_owned(),
            ..Record::default()
        };
        Ok(Self {
            target: target.parse()?,
            record,
            tags: Vec::new(),
            in_fleet: None,
        })
    }

    /// The host's ID in groups of digits, or else its address as the user wrote it.
    pub fn display_target(&self) -> String {
        match self.target.id() {
            Some(id) => format!("{id:#}"),
            None => printable(&self.record.target).into_owned(),
        }
    }

    pub fn display_name(&self) -> String {
        match &self.in_fleet {
            _ if !self.record.name.is_empty() => format!("{:.80}", printable(&self.record.name)),
            Some(host) => format!("{:.80}", printable(&host.name)),
            None => self.display_target(),
        }
    }

    /// Its own tags, and then those of the fleet.
    pub fn all_tags(&self) -> impl Iterator<Item = &String> {
        let of_fleet = self.in_fleet.iter().flat_map(|host| &host.tags);
        self.tags.iter().chain(of_fleet.filter(|tag| !self.tags.contains(tag)))
    }
}

/// Whether `text` is an ID, an IP address or has a port. No name can stand for another host in its place.
pub fn is_explicit_target(text: &str) -> bool {
    let has_no_letters = !text.contains(char::is_alphabetic);
    (has_no_letters || text.contains(':')) && text.parse::<Target>().is_ok()
}

/// Reads a target that the user has typed, which may be a name from the address book, or else from the fleet.
pub fn parse_target(text: &str) -> Result<Target, String> {
    if is_explicit_target(text) && !text.contains("://") {
        return text.parse();
    }

    let book = load_or_warn();
    let name = text.split_once("://").map_or(text, |(_, name)| name);
    if book.named(name).is_empty()
        && let Some(id) = fleet::find_by_name(name)?
    {
        let scheme = &text[..text.len() - name.len()];
        return format!("{scheme}{id}").parse();
    }
    book.resolve(text)
}

/// The stored record of a host, if there is one.
pub fn record_of(target: &Target) -> Option<Record> {
    Some(load_or_warn().find(target)?.record.clone())
}

/// A host's name, if the user has given it one.
pub fn name_of(target: &Target) -> Option<String> {
    let name = record_of(target)?.name;
    (!name.is_empty()).then(|| format!("{:.80}", printable(&name)))
}

/// A book that cannot be read must not keep the user from a host whose address they know.
fn load_or_warn() -> AddressBook {
    let book = Home::find()
        .map_err(Failure::from)
        .and_then(|home| AddressBook::load(&home));
    book.unwrap_or_else(|failure| {
        log::warn!("the hosts' names are not used: {failure}");
        AddressBook::default()
    })
}

/// Stores the entry's name, star and tags, and returns the new book.
pub fn save(home: &Home, entry: &Entry) -> Result<AddressBook, Failure> {
    update_record(home, &entry.target, |mut record| {
        record.target.clone_from(&entry.record.target);
        record.name.clone_from(&entry.record.name);
        record.is_favourite = entry.record.is_favourite;
        Some(record)
    })?;

    set_tags(home, entry, &entry.tags)?;
    AddressBook::load(home)
}

/// Removes the entry and its tags, and returns the new book. The host's key stays pinned.
pub fn remove(home: &Home, entry: &Entry) -> Result<AddressBook, Failure> {
    update_record(home, &entry.target, |_| None)?;
    set_tags(home, entry, &[])?;
    AddressBook::load(home)
}

/// Records a visit, and the signaling `server` if a link has named one. A failure is only logged, so that it does not
/// end the session.
pub fn record_visit(home: &Home, target: &Target, server: Option<&str>) {
    let result = update_record(home, target, |mut record| {
        record.target = match target.transport() {
            Some(scheme) => format!("{scheme}://{}", target.location()),
            None => target.location(),
        };
        record.last_used = jiff::Timestamp::now().as_second();
        if let Some(server) = server {
            record.server = server.to_owned();
        }
        Some(record)
    });

    if let Err(error) = result {
        log::warn!("{error}");
    }
}

fn store(home: &Home) -> Store<AddressBookFile> {
    home.store("address-book.json", 1)
}

fn set_tags(home: &Home, entry: &Entry, wanted: &[String]) -> Result<(), Failure> {
    tags::set(
        home,
        &entry.record.target,
        |text| is_same_host(text, &entry.target),
        wanted,
    )
}

fn is_same_host(text: &str, target: &Target) -> bool {
    text.parse()
        .is_ok_and(|other: Target| other.location() == target.location())
}

/// Replaces a host's record by what `change` makes of it, or removes it if that is `None`.
fn update_record(
    home: &Home,
    target: &Target,
    change: impl FnOnce(Record) -> Option<Record>,
) -> Result<(), StoreError> {
    store(home).update(|file| {
        let mut hosts = file.unwrap_or_default().hosts;
        let is_target = |record: &Record| is_same_host(&record.target, target);
        let old = hosts.iter().find(|record| is_target(record)).cloned();

        hosts.retain(|record| !is_target(record));
        if let Some(new) = change(old.unwrap_or_default()) {
            hosts.insert(0, new);
        }

        drop_old_visits(&mut hosts);
        AddressBookFile { hosts }
    })?;
    Ok(())
}

fn drop_old_visits(hosts: &mut Vec<Record>) {
    hosts.sort_by_key(|record| Reverse(record.last_used));

    let mut recent = 0;
    hosts.retain(|record| {
        let is_permanent = record.is_favourite || !record.name.is_empty() || record.last_used == 0;
        if !is_permanent {
            recent += 1;
        }
        is_permanent || recent <= MAX_RECENT
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_listed_once_however_it_is_written_and_only_old_visits_are_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let mut entry = Entry::new("123 456 789").unwrap();
        entry.record.is_favourite = true;
        entry.tags = vec!["office".to_owned()];
        save(&home, &entry).unwrap();
        record_visit(&home, &"webrtc://123-456-789".parse().unwrap(), None);
        for port in 1..=MAX_RECENT + 2 {
            record_visit(&home, &format!("desk:{port}").parse().unwrap(), None);
        }

        let all = AddressBook::load(&home).unwrap().entries;
        assert_eq!(all.len(), MAX_RECENT + 1);
        assert_eq!(all[0].display_name(), "123 456 789");
        assert_eq!(all[0].tags, entry.tags);
        assert!(
            all.iter()
                .all(|entry| !["desk:1", "desk:2"].contains(&entry.record.target.as_str()))
        );

        assert!(remove(&home, &entry).unwrap().find(&entry.target).is_none());
        assert!(tags::load(&home).unwrap().is_empty());
    }
}
