//! `farhand-viewer tag`: groups hosts, for `--tag`.

use std::io::{self, IsTerminal, Write};

use farhand_cli::{Exit, Failure, table};
use farhand_system::Home;

use super::many::parse_target;
use crate::address_book::{self, AddressBook};
use crate::tags;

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

pub fn run(command: TagCommand) -> Result<(), Failure> {
    match command {
        TagCommand::Add { tag, targets } => add(tag, replace_names(targets)?),
        TagCommand::Remove { tag, targets } => remove(tag, replace_names(targets)?),
        TagCommand::List => list(),
    }
}

/// Tags are stored with targets, so that renaming a host keeps them.
fn replace_names(mut targets: Vec<String>) -> Result<Vec<String>, Failure> {
    if targets.iter().all(|text| address_book::is_explicit_target(text)) {
        return Ok(targets);
    }

    let book = AddressBook::load(&Home::find()?)?;
    for name in targets
        .iter_mut()
        .filter(|text| !address_book::is_explicit_target(text))
    {
        if let [entry] = book.named(name)[..] {
            name.clone_from(&entry.record.target);
        }
    }
    Ok(targets)
}

fn add(tag: String, targets: Vec<String>) -> Result<(), Failure> {
    for target in &targets {
        parse_target(target)?;
    }

    tags::update(&Home::find()?, |all| {
        let tagged = all.entry(tag).or_default();
        tagged.retain(|target| !targets.contains(target));
        tagged.extend(targets);
    })
}

/// Takes `tag` from `targets`, or from all its hosts if none is named.
fn remove(tag: String, targets: Vec<String>) -> Result<(), Failure> {
    let tagged = tags::hosts_with(&tag)?;
    if let Some(untagged) = targets.iter().find(|target| !tagged.contains(target)) {
        return Err(Exit::Usage.because(format_args!("{untagged} lacks that tag; see `farhand-viewer tag list`")));
    }

    let removed = if targets.is_empty() { tagged } else { targets };
    tags::update(&Home::find()?, |all| {
        all.entry(tag).or_default().retain(|target| !removed.contains(target));
    })
}

/// A person sees the hosts' names. A script gets their targets, which have no spaces.
fn list() -> Result<(), Failure> {
    let mut rows = Vec::new();
    for (tag, targets) in tags::load(&Home::find()?)? {
        let name_of = |text: String| {
            text.parse()
                .ok()
                .filter(|_| io::stdout().is_terminal())
                .and_then(|target| address_book::name_of(&target))
                .unwrap_or(text)
        };
        let names: Vec<_> = targets.into_iter().map(name_of).collect();
        rows.push([tag, names.join("  ")]);
    }

    write!(io::stdout(), "{}", table(&rows))?;
    Ok(())
}
