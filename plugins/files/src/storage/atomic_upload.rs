//! Atomic uploads to a server that writes files in place. The file is written under a temporary name, and renamed when
//! it is complete.

use std::fs::File;
use std::io::Seek;
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::{Call, fail};

use super::Remote;

/// How long a server may take to close or remove a file after a failure.
pub const CLEANUP_TIMEOUT: Duration = Duration::from_secs(30);
const IN_PLACE_HINT: &str = "to write straight to its name, log in with `in_place`";

/// What is on the server at the path of an upload.
#[derive(Clone, Copy)]
pub enum ExistingEntry {
    Nothing,
    File(Access),
    Folder,
    /// The server does not tell.
    Unknown,
}

/// Who may use a file, as far as the server tells.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub mode: Option<u32>,
    pub owner_and_group: Option<(u32, u32)>,
}

/// A server on which an upload that fails would leave part of the file.
pub trait AtomicUpload: Remote {
    /// Returns the path with `/` before its last name. A link is resolved, so that the upload does not replace the
    /// link.
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        Ok(path.to_owned())
    }

    /// Finds out what is at `path`.
    fn inspect(&self, call: &Call, path: &str) -> Result<ExistingEntry, Stop>;

    /// Like `put`, and gives the file this access if the server allows that.
    fn put_with_access(&self, call: &Call, path: &str, source: &mut File, _: Access) -> Result<(), Stop> {
        self.put(call, path, source)
    }

    /// Renames, in place of any file that has the new name if the server can do that.
    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop>;

    /// Removes a file. Succeeds if there is no such file.
    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop>;
}

/// The attempts at one upload. They use the same hidden names, so that each replaces what the last has left.
pub struct Upload {
    id: u64,
    has_begun: bool,
    /// That of the old file, which a broken attempt may have moved away.
    access: Access,
}

impl Upload {
    pub fn new() -> Self {
        Self {
            id: fastrand::u64(..),
            has_begun: false,
            access: Access::default(),
        }
    }

    /// Uploads `source` to `path`, so that a failure leaves the old file as it was.
    pub fn attempt(
        &mut self,
        server: &dyn AtomicUpload,
        call: &Call,
        path: &str,
        source: &mut File,
    ) -> Result<(), Stop> {
        let path = &server.resolve(call, path)?;
        let is_repeated = std::mem::replace(&mut self.has_begun, true);
        upload(server, call, path, source, self)?;
        if is_repeated {
            server.remove_file(call, &hidden_name(path, self.id, "old"))?;
        }
        Ok(())
    }
}

fn upload(
    server: &dyn AtomicUpload,
    call: &Call,
    path: &str,
    source: &mut File,
    state: &mut Upload,
) -> Result<(), Stop> {
    let id = state.id;
    let existing = server.inspect(call, path)?;
    let access = match existing {
        ExistingEntry::Folder => fail!("a folder has its name"),
        ExistingEntry::File(Access { mode: Some(mode), .. }) if mode & 0o222 == 0 => fail!("it is read-only"),
        ExistingEntry::File(access) => access,
        ExistingEntry::Nothing | ExistingEntry::Unknown => state.access,
    };
    state.access = access;

    let draft = hidden_name(path, id, "tmp");
    let cleanup_call = &call.uncancellable();
    let refusal = match server.put_with_access(call, &draft, source, access) {
        // Renaming is never cancelled halfway, so a cancellation is only heeded before it.
        Ok(()) => match call
            .check()
            .and_then(|()| replace(server, cleanup_call, id, path, existing))
        {
            Ok(Some(backup)) if server.remove_file(cleanup_call, &backup).is_err() => {
                fail!("it was replaced, but the old file is left as `{backup}`")
            }
            Ok(_) => return Ok(()),
            Err(Stop::Failed(cause)) => {
                let refusal = format!("the server does not rename it: {cause}; {IN_PLACE_HINT}");
                if server.remove_file(cleanup_call, &draft).is_err() {
                    fail!("{refusal}; `{draft}` is left over");
                }
                refusal
            }
            Err(stop) => return Err(discard(server, cleanup_call, &draft, stop)),
        },
        Err(Stop::Failed(cause)) if source.stream_position()? == 0 => {
            // The server has refused it from the start, unless the file is empty.
            let _ = server.remove_file(cleanup_call, &draft);
            format!("no new file can be made beside it: {cause}; {IN_PLACE_HINT}")
        }
        Err(stop) => return Err(discard(server, cleanup_call, &draft, stop)),
    };

    if !matches!(existing, ExistingEntry::Nothing) {
        return Err(Stop::Failed(refusal));
    }

    // Some servers allow no renaming, or no hidden names. There is no old file to harm.
    source.rewind()?;
    match server.put(call, path, source) {
        Err(stop) if source.stream_position()? > 0 => Err(discard(server, cleanup_call, path, stop)),
        outcome => outcome,
    }
}

/// Returns a hidden name in the folder of `path`.
fn hidden_name(path: &str, id: u64, extension: &str) -> String {
    let folder = path.trim_end_matches(|c| c != '/');
    format!("{folder}.farhand-{id:016x}.{extension}")
}

/// Renames the draft to `path`. Some servers do not rename onto a name that is taken. There the old file is first moved
/// to a backup name, which is returned.
fn replace(
    server: &dyn AtomicUpload,
    call: &Call,
    id: u64,
    path: &str,
    existing: ExistingEntry,
) -> Result<Option<String>, Stop> {
    let draft = &hidden_name(path, id, "tmp");
    let renamed = server.rename(call, draft, path);
    if renamed.is_ok() || !matches!(existing, ExistingEntry::File(_)) {
        return renamed.map(|()| None);
    }

    let backup = hidden_name(path, id, "old");
    server.rename(call, path, &backup)?;
    if let Err(stop) = server.rename(call, draft, path) {
        return Err(match server.rename(call, &backup, path) {
            Ok(()) => stop,
            Err(_) => with_remark(stop, &format!("the old file is at `{backup}`")),
        });
    }
    Ok(Some(backup))
}

/// Removes what an upload has written before it was stopped.
fn discard(server: &dyn AtomicUpload, call: &Call, path: &str, stop: Stop) -> Stop {
    match server.remove_file(call, path) {
        Ok(()) => stop,
        Err(_) => with_remark(stop, &format!("a part may be left as `{path}`")),
    }
}

fn with_remark(stop: Stop, remark: &str) -> Stop {
    match stop {
        Stop::Failed(cause) => Stop::Failed(format!("{cause}; {remark}")),
        other => other,
    }
}
