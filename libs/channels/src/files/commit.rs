//! Gives a finished file its name.

use std::io::{self, ErrorKind};

use farhand_desktop::Folder;
use farhand_protocol::message::{Entry, Existing, Fate, Kind};

use super::names::{numbered, part, shown};

/// Renames the part of `name`. `flush` is called before that costs an old file, which a power cut must not leave with
/// nothing in its place. Returns what the user should know.
pub fn place(
    folder: &Folder,
    name: &[u8],
    entry: &Entry,
    existing: Existing,
    flush: impl FnOnce() -> io::Result<()>,
) -> io::Result<Option<Fate>> {
    let part = part(name);
    // Some file systems have no times to set.
    let _ = folder.set_modified(&part, entry.modified);
    match folder.rename(&part, name) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        renamed => return renamed.map(|()| None),
    }

    if existing == Existing::KeepBoth {
        return Ok(Some(Fate::SavedAs(rename_aside(folder, &part, name)?)));
    }

    let old = folder.describe(name)?;
    if old.kind == Kind::Folder {
        return Err(io::Error::other("a folder has its name"));
    }

    flush()?;
    if existing == Existing::Mirror && old.modified > entry.modified {
        let aside = rename_aside(folder, name, name)?;
        return folder.rename(&part, name).map(|()| Some(Fate::Displaced(aside)));
    }

    folder.replace(&part, name).map(|()| Some(Fate::Replaced))
}

/// Renames `from` to the first numbered form of `name` that is free.
fn rename_aside(folder: &Folder, from: &[u8], name: &[u8]) -> io::Result<String> {
    for other in numbered(name).skip(1) {
        match folder.rename(from, &other) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            renamed => return renamed.map(|()| shown(&other)),
        }
    }
    Err(io::Error::other("its name is taken, with every number too"))
}
