//! The hosts that the home screen lists: those that were visited, starred, named or tagged.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use farhand_actions::terminal::Failure;
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::printable;
use farhand_protocol::transport::Target;
use serde::{Deserialize, Serialize};

use crate::plan::tags;

/// Beyond this many, the longest unvisited are dropped, unless the user has starred or named them.
const MAX_RECENT: usize = 50;

#[derive(Default, Serialize, Deserialize)]
struct Records {
    hosts: Vec<Record>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// As it was written.
    pub target: String,
    pub name: String,
    pub is_favourite: bool,
    /// In seconds since 1970, or 0 for never.
    pub last_used: i64,
    /// The signaling server that a link has named for it, if any.
    pub server: String,
    /// What an import has brought along.
    #[serde(flatten)]
    other: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, PartialEq)]
pub struct Entry {
    pub target: Target,
    pub record: Record,
    pub tags: Vec<String>,
}

impl Entry {
    pub fn new(text: &str) -> Result<Self, String> {
        let record = Record {
            target: text.trim().to_owned(),
            ..Record::default()
        };
        Ok(Self {
            target: text.parse()?,
            record,
            tags: Vec::new(),
        })
    }

    /// Its ID in groups, or else its address as it was written.
    pub fn place(&self) -> String {
        self.target
            .id()
            .map_or_else(|| printable(&self.record.target).into_owned(), |id| format!("{id:#}"))
    }

    pub fn name(&self) -> String {
        if self.record.name.is_empty() {
            self.place()
        } else {
            format!("{:.80}", printable(&self.record.name))
        }
    }
}

/// Favourites come first, and then the last visited.
#[derive(Default)]
pub struct Book(pub Vec<Entry>);

impl Book {
    pub fn load(home: &Home) -> Result<Self, Failure> {
        Ok(Self::merge(
            store(home).load()?.unwrap_or_default().hosts,
            tags::all(home)?,
        ))
    }

    fn merge(records: Vec<Record>, tags: BTreeMap<String, Vec<String>>) -> Self {
        let mut all = BTreeMap::new();
        for record in records {
            if let Ok(entry) = Entry::new(&record.target) {
                all.entry(entry.target.location()).or_insert(Entry { record, ..entry });
            }
        }

        for (tag, targets) in tags {
            for entry in targets.iter().filter_map(|text| Entry::new(text).ok()) {
                let tags = &mut all.entry(entry.target.location()).or_insert(entry).tags;
                tags.extend((!tags.contains(&tag)).then(|| tag.clone()));
            }
        }

        let mut entries: Vec<Entry> = all.into_values().collect();
        entries.sort_by_key(|entry| (!entry.record.is_favourite, Reverse(entry.record.last_used)));
        Self(entries)
    }

    pub fn find(&self, target: &Target) -> Option<&Entry> {
        let location = target.location();
        self.0.iter().find(|entry| entry.target.location() == location)
    }
}

fn store(home: &Home) -> Store<Records> {
    home.store("address-book.json", 1)
}

fn names(text: &str, target: &Target) -> bool {
    text.parse()
        .is_ok_and(|other: Target| other.location() == target.location())
}

/// Puts what `change` makes of a host's record in its place.
fn amend(home: &Home, target: &Target, change: impl FnOnce(Record) -> Option<Record>) -> Result<(), StoreError> {
    let update = |records: Option<Records>| {
        let mut hosts = records.unwrap_or_default().hosts;
        let old: Vec<Record> = hosts.extract_if(.., |record| names(&record.target, target)).collect();
        hosts.splice(..0, change(old.into_iter().next().unwrap_or_default()));
        hosts.sort_by_key(|record| Reverse(record.last_used));

        let mut recent = 0;
        hosts.retain(|record| {
            let is_kept = record.is_favourite || !record.name.is_empty() || record.last_used == 0;
            recent += usize::from(!is_kept);
            is_kept || recent <= MAX_RECENT
        });

        Records { hosts }
    };

    store(home).update(update).map(drop)
}

pub fn save(home: &Home, entry: &Entry) -> Result<Book, Failure> {
    let Record {
        target,
        name,
        is_favourite,
        ..
    } = entry.record.clone();

    amend(home, &entry.target, |old| {
        Some(Record {
            target,
            name,
            is_favourite,
            ..old
        })
    })?;

    tags::set(
        home,
        &entry.record.target,
        |text| names(text, &entry.target),
        &entry.tags,
    )?;

    Book::load(home)
}

/// Its key stays pinned.
pub fn remove(home: &Home, entry: &Entry) -> Result<Book, Failure> {
    amend(home, &entry.target, |_| None)?;
    tags::set(home, &entry.record.target, |text| names(text, &entry.target), &[])?;
    Book::load(home)
}

/// No session fails for this. `server` is that of a link.
pub fn note_visit(home: &Home, target: &Target, server: Option<&str>) {
    let text = target
        .transport()
        .map(|scheme| format!("{scheme}://"))
        .unwrap_or_default()
        + &target.location();
    let last_used = jiff::Timestamp::now().as_second();
    let noted = amend(home, target, |old| {
        Some(Record {
            target: text,
            last_used,
            server: server.map_or(old.server, str::to_owned),
            ..old
        })
    });

    noted.unwrap_or_else(|error| log::warn!("{error}"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_listed_once_however_it_is_written_and_only_old_visits_are_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        let mut entry = Entry::new("123 456 789").unwrap();
        (entry.record.is_favourite, entry.tags) = (true, vec!["office".to_owned()]);
        save(&home, &entry).unwrap();
        note_visit(&home, &"webrtc://123-456-789".parse().unwrap(), None);
        (1..=MAX_RECENT + 2).for_each(|port| note_visit(&home, &format!("desk:{port}").parse().unwrap(), None));

        let Book(all) = Book::load(&home).unwrap();
        assert_eq!(
            (all.len(), all[0].name(), &all[0].tags),
            (MAX_RECENT + 1, "123 456 789".to_owned(), &entry.tags)
        );

        assert!(
            all.iter()
                .all(|entry| !["desk:1", "desk:2"].contains(&entry.record.target.as_str()))
        );

        assert!(remove(&home, &entry).unwrap().find(&entry.target).is_none());
        assert!(tags::all(&home).unwrap().is_empty());
    }
}
