//! What the commands on zip and tar archives share. An archive is checked in full before anything is extracted.

mod tar;
mod zip;

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::{Call, Disk, fail};
use farhand_protocol::message::{Entry, Kind};
use farhand_system::Folder;
pub use zip::Passwords;

use crate::Pack;

const MAX_MEMBERS: usize = 500_000;
/// Unless the step says otherwise, an archive may grow to this size, or to so many times its own.
const ALWAYS_ALLOWED_BYTES: u64 = 256 << 20;
const MAX_RATIO: u64 = 200;

pub fn register(pack: &mut Pack) {
    tar::register(pack);
    zip::register(pack);
}

fn damaged(archive: &Path, cause: impl std::fmt::Display) -> Stop {
    Stop::Failed(format!(
        "{} cannot be unpacked ({cause}); check that it is whole, and of this kind",
        archive.display()
    ))
}

/// Fails if `archive` is `source` itself, which writing the archive would destroy.
fn require_distinct(disk: &Disk, source: &Path, archive: &Path) -> Result<(), Stop> {
    if disk.resolve(archive).ok() == Some(disk.resolve(source)?) {
        fail!(
            "{} would be replaced by its own archive; give that another name",
            source.display()
        );
    }
    Ok(())
}

/// Fails if `archive` is an existing file of another kind. The commands differ in whether the archive comes first, so
/// the arguments are easily swapped. A file may be replaced only if it is empty, has one of `extensions`, or has one of
/// `signatures` at that signature's offset.
fn require_replaceable(
    disk: &Disk,
    archive: &Path,
    extensions: &[&str],
    signatures: &[(usize, &[u8])],
) -> Result<(), Stop> {
    let extension = archive.extension().unwrap_or_default();
    let has_archive_name = extensions.iter().any(|known| extension.eq_ignore_ascii_case(known));
    if has_archive_name || !disk.metadata(archive)?.is_some_and(|metadata| metadata.is_file()) {
        return Ok(());
    }

    let mut start = Vec::new();
    disk.open(archive)?
        .take(512)
        .read_to_end(&mut start)
        .map_err(|cause| disk.cannot("read", archive, cause))?;

    let has_signature = signatures
        .iter()
        .any(|(offset, signature)| start.get(*offset..).is_some_and(|bytes| bytes.starts_with(signature)));
    if !start.is_empty() && !has_signature {
        fail!(
            "{} is no {}, and would be replaced; check the order of the arguments",
            archive.display(),
            extensions[0]
        );
    }
    Ok(())
}

/// Limits the size and the number of the extracted members, which guards against archive bombs.
struct ExpansionLimit {
    limit: u64,
    used: u64,
    members: usize,
}

impl ExpansionLimit {
    fn new(archive_size: u64, max_bytes: Option<u64>) -> Self {
        Self {
            limit: max_bytes.unwrap_or(archive_size.saturating_mul(MAX_RATIO).max(ALWAYS_ALLOWED_BYTES)),
            used: 0,
            members: 0,
        }
    }

    /// Counts a member of `size` bytes.
    fn add_member(&mut self, size: u64) -> Result<(), Stop> {
        self.used = self.used.saturating_add(size);
        self.members += 1;

        if self.used > self.limit {
            fail!(
                "it would grow beyond the limit of {} bytes; if you trust it, raise `max_bytes`",
                self.limit
            );
        }
        if self.members > MAX_MEMBERS {
            fail!("it has more than {MAX_MEMBERS} members; unpack it with another program");
        }
        Ok(())
    }
}

/// Returns the path of the member called `name`. Fails unless that stays below the target folder.
fn member_path(name: &Path) -> Result<PathBuf, Stop> {
    let mut path = PathBuf::new();
    for part in name.components() {
        match part {
            Component::CurDir => {}
            Component::Normal(_) => path.push(part),
            Component::ParentDir | Component::RootDir | Component::Prefix(_) => {
                fail!(
                    "its member {} would lie outside the target; do not trust it",
                    name.display()
                )
            }
        }
    }
    Ok(path)
}

/// Checks the link at `path`. Its `target` may go up only at its start, and no higher than the target folder. So no
/// chain of links leads out.
fn check_link(path: &Path, target: &Path) -> Result<(), Stop> {
    let mut parts = target.components().filter(|&part| part != Component::CurDir).peekable();
    let mut levels_up = 0;
    while parts.next_if_eq(&Component::ParentDir).is_some() {
        levels_up += 1;
    }

    if levels_up >= path.components().count() || !parts.all(|part| matches!(part, Component::Normal(_))) {
        fail!("its link {} leads outside the target; do not trust it", path.display());
    }
    Ok(())
}

/// The kind of an archive's member.
enum Member {
    Folder,
    File {
        mode: u32,
        modified: Option<jiff::Timestamp>,
    },
    Link(PathBuf),
}

impl Member {
    /// Creates the member at `path` below `to`. Only a file reads `content`.
    fn extract(self, call: &Call, to: &Disk, path: &Path, content: &mut dyn Read) -> Result<(), Stop> {
        match self {
            Self::Folder => to.create_folder(path).map(drop),
            Self::Link(target) => extract_link(to, path, &target),
            Self::File { mode, modified } => to.write(path, |file| {
                set_mode(file, mode);
                call.copy(content, file)
                    .map_err(|cause| to.cannot("unpack", path, cause))?;
                if let Some(modified) = modified
                    && let Ok(modified) = modified.try_into()
                {
                    let _ = file.set_modified(modified);
                }
                Ok(())
            }),
        }
    }
}

fn extract_link(to: &Disk, path: &Path, target: &Path) -> Result<(), Stop> {
    let parent = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    to.create_folder(parent)?;

    // The parent may be reached through an earlier link, so the check is repeated where the link will really be.
    let real_path = member_path(&to.resolve(parent)?.join("link"))?;
    check_link(&real_path, target)?;
    to.link(path, target)
}

/// Takes from `mode` only whether the file is executable and whether it is private.
fn set_mode(file: &File, mode: u32) {
    let entry = Entry {
        path: Vec::new(),
        kind: Kind::File {
            size: 0,
            executable: mode & 0o100 != 0,
        },
        modified: (0, 0),
        private: mode & 0o077 == 0,
    };
    // Some file systems have no permissions.
    let _ = Folder::set_access(file, &entry);
}

/// Returns the mode that a file gets in an archive.
fn archive_mode(file: &File) -> Result<u32, Stop> {
    let entry = Folder::describe_file(file)?;
    let is_executable = matches!(entry.kind, Kind::File { executable: true, .. });
    let mode = if is_executable { 0o755 } else { 0o644 };
    let mask = if entry.private { 0o700 } else { 0o777 };
    Ok(mode & mask)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_must_stay_below_the_target() {
        assert_eq!(member_path("./a/./b".as_ref()).unwrap(), Path::new("a/b"));
        for name in ["../a", "a/../b", "/a"] {
            assert!(member_path(name.as_ref()).is_err(), "{name}");
        }
    }

    #[test]
    fn a_link_may_go_up_only_at_its_start_and_within_the_target() {
        let is_allowed = |target: &str| check_link("a/link".as_ref(), target.as_ref()).is_ok();
        for target in ["b", "./b", "../b"] {
            assert!(is_allowed(target), "{target}");
        }
        for target in ["../../b", "b/../c", "/b"] {
            assert!(!is_allowed(target), "{target}");
        }
    }
}
