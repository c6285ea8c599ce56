//! Names for groups of hosts.

use std::collections::BTreeMap;
use std::io::Write;

use farhand_actions::terminal::{Exit, Failure, table};
use farhand_desktop::{Home, Store};
use serde::{Deserialize, Serialize};

#[derive(clap::Subcommand)]
pub enum TagCommand {
    /// Give hosts a tag
    Add {
        /// The tag
        tag: String,
        /// The hosts
        #[arg(required = true, value_name = "TARGET")]
        targets: Vec<String>,
    },
    /// Take a tag from some hosts, or from all
    Remove {
        /// The tag
        tag: String,
        /// The hosts, as they are listed
        #[arg(value_name = "TARGET")]
        targets: Vec<String>,
    },
    /// List the tags and their hosts
    List,
}

#[derive(Default, Serialize, Deserialize)]
struct Tags {
    /// Each tag's targets, as they were written.
    tags: BTreeMap<String, Vec<String>>,
}

fn store(home: &Home) -> Store<Tags> {
    home.store("tags.json", 1)
}

/// Each tag's targets.
pub fn all(home: &Home) -> Result<BTreeMap<String, Vec<String>>, Failure> {
    Ok(store(home).load()?.unwrap_or_default().tags)
}

/// Gives a host just these tags. `is_same` knows the other ways in which `target` may be written.
pub fn set(home: &Home, target: &str, is_same: impl Fn(&str) -> bool, wanted: &[String]) -> Result<(), Failure> {
    store(home).update(|all| {
        let mut tags = all.unwrap_or_default().tags;
        for (_, targets) in tags.iter_mut().filter(|(tag, _)| !wanted.contains(tag)) {
            targets.retain(|other| !is_same(other));
        }

        for tag in wanted {
            let targets = tags.entry(tag.clone()).or_default();
            targets.extend((!targets.iter().any(|other| is_same(other))).then(|| target.to_owned()));
        }

        tags.retain(|_, targets| !targets.is_empty());
        Tags { tags }
    })?;
    Ok(())
}

pub fn hosts_with(tags: &[String]) -> Result<Vec<String>, Failure> {
    let hosts = |tag: &String| {
        all(&Home::find()?)?.remove(tag).ok_or_else(|| {
            Exit::Usage.because(format_args!(
                "no host has the tag `{tag}`; see `farhand-viewer tag list`"
            ))
        })
    };

    Ok(tags.iter().map(hosts).collect::<Result<Vec<_>, _>>()?.concat())
}

pub fn execute(command: TagCommand) -> Result<(), Failure> {
    let (tag, gone, added) = match command {
        TagCommand::List => {
            let rows: Vec<_> = all(&Home::find()?)?
                .into_iter()
                .map(|(tag, all)| [tag, all.join("  ")])
                .collect();
            return Ok(write!(std::io::stdout(), "{}", table(&rows))?);
        }
        TagCommand::Add { tag, targets } => {
            targets
                .iter()
                .try_for_each(|target| super::parse_target(target).map(drop))?;
            (tag, targets.clone(), targets)
        }
        TagCommand::Remove { tag, targets } => {
            let tagged = hosts_with(std::slice::from_ref(&tag))?;
            if let Some(stranger) = targets.iter().find(|target| !tagged.contains(target)) {
                return Err(
                    Exit::Usage.because(format_args!("{stranger} lacks that tag; see `farhand-viewer tag list`"))
                );
            }
            (tag, if targets.is_empty() { tagged } else { targets }, Vec::new())
        }
    };

    store(&Home::find()?).update(|all| {
        let mut tags = all.unwrap_or_default().tags;
        let targets = tags.entry(tag).or_default();
        targets.retain(|target| !gone.contains(target));
        targets.extend(added);
        tags.retain(|_, targets| !targets.is_empty());
        Tags { tags }
    })?;
    Ok(())
}
