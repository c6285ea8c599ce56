//! The stored tags, which name groups of hosts.

use std::collections::BTreeMap;

use farhand_cli::{Exit, Failure};
use farhand_system::{Home, Store};
use serde::{Deserialize, Serialize};

/// Each tag's targets, as the user wrote them.
pub type Tags = BTreeMap<String, Vec<String>>;

#[derive(Default, Serialize, Deserialize)]
struct TagsFile {
    tags: Tags,
}

fn store(home: &Home) -> Store<TagsFile> {
    home.store("tags.json", 1)
}

pub fn load(home: &Home) -> Result<Tags, Failure> {
    Ok(store(home).load()?.unwrap_or_default().tags)
}

/// Changes the stored tags, and drops any that are left without a host.
pub fn update(home: &Home, change: impl FnOnce(&mut Tags)) -> Result<(), Failure> {
    store(home).update(|file| {
        let mut file = file.unwrap_or_default();
        change(&mut file.tags);
        file.tags.retain(|_, targets| !targets.is_empty());
        file
    })?;
    Ok(())
}

/// Gives a host exactly the `wanted` tags. `is_same_host` recognises the other ways in which `target` may be written.
pub fn set(home: &Home, target: &str, is_same_host: impl Fn(&str) -> bool, wanted: &[String]) -> Result<(), Failure> {
    update(home, |tags| {
        for (tag, targets) in tags.iter_mut() {
            if !wanted.contains(tag) {
                targets.retain(|other| !is_same_host(other));
            }
        }

        for tag in wanted {
            let targets = tags.entry(tag.clone()).or_default();
            if !targets.iter().any(|other| is_same_host(other)) {
                targets.push(target.to_owned());
            }
        }
    })
}

/// The targets that have `tag`. It is a usage error if there are none.
pub fn hosts_with(tag: &str) -> Result<Vec<String>, Failure> {
    let mut tags = load(&Home::find()?)?;
    tags.remove(tag).ok_or_else(|| {
        Exit::Usage.because(format_args!(
            "no host has the tag `{tag}`; see `farhand-viewer tag list`"
        ))
    })
}
