//! Commits a received file: renames it from its partial name to its real one, and resolves a name conflict.

use std::io::{self, ErrorKind};

use farhand_protocol::message::{ConflictPolicy, Entry, FileOutcome, Kind};
use farhand_system::Folder;

use super::names::{display_path, numbered, partial_name};

/// Renames the partial file of `name`, and returns what the user should be told.
///
/// `flush` is called before an old file is replaced, so that a power cut cannot leave neither file.
pub fn commit(
    folder: &Folder,
    name: &[u8],
    entry: &Entry,
    existing: ConflictPolicy,
    flush: impl FnOnce() -> io::Result<()>,
) -> io::Result<Option<FileOutcome>> {
    let partial = partial_name(name);
    // Some file systems have no times to set.
    let _ = folder.set_modified(&partial, entry.modified);
    match folder.rename(&partial, name) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        renamed => return renamed.map(|()| None),
    }

    if existing == ConflictPolicy::KeepBoth {
        return Ok(Some(FileOutcome::SavedAs(rename_aside(folder, &partial, name)?)));
    }

    let old = folder.describe(name)?;
    if old.kind == Kind::Folder {
        return Err(io::Error::other("a folder has its name"));
    }

    flush()?;
    if existing == ConflictPolicy::Mirror && old.modified > entry.modified {
        let aside = rename_aside(folder, name, name)?;
        return folder
            .rename(&partial, name)
            .map(|()| Some(FileOutcome::Displaced(aside)));
    }

    folder.replace(&partial, name).map(|()| Some(FileOutcome::Replaced))
}

/// Renames `from` to the first numbered form of `name` that is free.
fn rename_aside(folder: &Folder, from: &[u8], name: &[u8]) -> io::Result<String> {
    for other in numbered(name).skip(1) {
        match folder.rename(from, &other) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            renamed => return renamed.map(|()| display_path(&other)),
        }
    }
    Err(io::Error::other("its name is taken, with every number too"))
}
