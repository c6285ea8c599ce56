//! Uploads to a server that writes files in place. The file is written under another name, and renamed when it is whole.

use std::fs::File;
use std::io::Seek;
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::{Call, fail};

use super::Remote;

/// How long a server may take to close or remove a file after a failure.
pub const SHORT_WAIT: Duration = Duration::from_secs(30);
const IN_PLACE: &str = "to write straight to its name, log in with `in_place`";

/// What has the name that is uploaded to.
#[derive(Clone, Copy)]
pub enum Occupant {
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
pub trait Renaming: Remote {
    /// The path with `/` before its last name. For a link it is where that leads, so that the link stays one.
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        Ok(path.to_owned())
    }

    fn inspect(&self, call: &Call, path: &str) -> Result<Occupant, Stop>;

    /// As `put`, with this access if the server allows that.
    fn put_with_access(&self, call: &Call, path: &str, source: &mut File, _: Access) -> Result<(), Stop> {
        self.put(call, path, source)
    }

    /// In place of any file that has the new name, if the server can do that.
    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop>;

    /// Succeeds if there is no such file.
    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop>;
}

pub fn upload(server: &dyn Renaming, call: &Call, path: &str, source: &mut File) -> Result<(), Stop> {
    let path = &server.resolve(call, path)?;
    let occupant = server.inspect(call, path)?;
    let access = match occupant {
        Occupant::Folder => fail!("a folder has its name"),
        Occupant::File(Access { mode: Some(mode), .. }) if mode & 0o222 == 0 => fail!("it is read-only"),
        Occupant::File(access) => access,
        Occupant::Nothing | Occupant::Unknown => Access::default(),
    };

    let draft = hidden_name(path, "tmp");
    let tidying = &call.uncancellable();
    let refusal = match server.put_with_access(call, &draft, source, access) {
        Ok(()) => match call
            .check()
            .and_then(|()| replace(server, tidying, &draft, path, occupant))
        {
            Ok(Some(aside)) if server.remove_file(tidying, &aside).is_err() => {
                fail!("it was replaced, but the old file is left as `{aside}`")
            }
            Ok(_) => return Ok(()),
            Err(Stop::Failed(cause)) => {
                let refusal = format!("the server does not rename it: {cause}; {IN_PLACE}");
                if server.remove_file(tidying, &draft).is_err() {
                    fail!("{refusal}; `{draft}` is left over");
                }
                refusal
            }
            Err(stop) => return Err(discard(server, tidying, &draft, stop)),
        },
        Err(Stop::Failed(cause)) if source.stream_position()? == 0 => {
            // The server has refused it from the start, unless the file is empty.
            let _ = server.remove_file(tidying, &draft);
            format!("no new file can be made beside it: {cause}; {IN_PLACE}")
        }
        Err(stop) => return Err(discard(server, tidying, &draft, stop)),
    };

    if !matches!(occupant, Occupant::Nothing) {
        return Err(Stop::Failed(refusal));
    }

    // Some servers allow no renaming, or no hidden names. There is no old file to harm.
    source.rewind()?;
    match server.put(call, path, source) {
        Err(stop) if source.stream_position()? > 0 => Err(discard(server, tidying, path, stop)),
        outcome => outcome,
    }
}

/// A new name in the folder of `path`.
fn hidden_name(path: &str, extension: &str) -> String {
    let folder = path.trim_end_matches(|it| it != '/');
    format!("{folder}.farhand-{:016x}.{extension}", fastrand::u64(..))
}

/// Where a server renames nothing onto a name that is taken, the old file is moved aside until the new one is there.
/// Returns where it is then.
fn replace(
    server: &dyn Renaming,
    call: &Call,
    draft: &str,
    path: &str,
    occupant: Occupant,
) -> Result<Option<String>, Stop> {
    let renamed = server.rename(call, draft, path);
    if renamed.is_ok() || !matches!(occupant, Occupant::File(_)) {
        return renamed.map(|()| None);
    }

    let aside = hidden_name(path, "old");
    server.rename(call, path, &aside)?;
    if let Err(stop) = server.rename(call, draft, path) {
        return Err(match server.rename(call, &aside, path) {
            Ok(()) => stop,
            Err(_) => adding(stop, &format!("the old file is at `{aside}`")),
        });
    }
    Ok(Some(aside))
}

/// Removes what an upload has written before it was stopped.
fn discard(server: &dyn Renaming, call: &Call, path: &str, stop: Stop) -> Stop {
    match server.remove_file(call, path) {
        Ok(()) => stop,
        Err(_) => adding(stop, &format!("a part may be left as `{path}`")),
    }
}

fn adding(stop: Stop, remark: &str) -> Stop {
    match stop {
        Stop::Failed(cause) => Stop::Failed(format!("{cause}; {remark}")),
        other => other,
    }
}
