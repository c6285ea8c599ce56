//! Zip and tar. An archive is checked whole before anything is taken out of it.

mod tar;
mod zip;

use std::io::Read;
use std::path::{Component, Path, PathBuf};

use farhand_actions::Stop;
use farhand_system::Folder;
use farhand_pack::{Call, Disk, fail};
use farhand_protocol::message::{Entry, Kind};
pub use zip::Passwords;

use crate::Pack;

const MAX_MEMBERS: usize = 500_000;
/// Unless the step says otherwise, an archive may grow to this size, or to so many times its own.
const ALWAYS_ALLOWED: u64 = 256 << 20;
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

/// An archive takes the place of what is at its path.
fn require_apart(disk: &Disk, source: &Path, archive: &Path) -> Result<(), Stop> {
    if disk.resolve(archive).ok() == Some(disk.resolve(source)?) {
        fail!(
            "{} would be replaced by its own archive; give that another name",
            source.display()
        );
    }
    Ok(())
}

/// The commands differ in whether the archive comes first, so its place is easily mistaken. Only what is empty, has one
/// of `endings`, or has one of `marks` at its offset is replaced.
fn require_replaceable(disk: &Disk, archive: &Path, endings: &[&str], marks: &[(usize, &[u8])]) -> Result<(), Stop> {
    let is_named = archive
        .extension()
        .is_some_and(|own| endings.iter().any(|it| own.eq_ignore_ascii_case(it)));
    if is_named || !disk.metadata(archive)?.is_some_and(|it| it.is_file()) {
        return Ok(());
    }

    let mut start = Vec::new();
    disk.open(archive)?
        .take(512)
        .read_to_end(&mut start)
        .map_err(|cause| disk.cannot("read", archive, cause))?;

    let is_marked = marks
        .iter()
        .any(|(at, mark)| start.get(*at..).is_some_and(|it| it.starts_with(mark)));
    if !(start.is_empty() || is_marked) {
        fail!(
            "{} is no {}, and would be replaced; check the order of the arguments",
            archive.display(),
            endings[0]
        );
    }
    Ok(())
}

/// What is left of the limits on expansion.
struct Allowance {
    limit: u64,
    used: u64,
    members: usize,
}

impl Allowance {
    fn new(archive_size: u64, max_bytes: Option<u64>) -> Self {
        Self {
            limit: max_bytes.unwrap_or(archive_size.saturating_mul(MAX_RATIO).max(ALWAYS_ALLOWED)),
            used: 0,
            members: 0,
        }
    }

    fn take(&mut self, size: u64) -> Result<(), Stop> {
        (self.used, self.members) = (self.used.saturating_add(size), self.members + 1);
        match (self.used > self.limit, self.members > MAX_MEMBERS) {
            (true, _) => {
                fail!(
                    "it would grow beyond the limit of {} bytes; if you trust it, raise `max_bytes`",
                    self.limit
                )
            }
            (_, true) => fail!("it has more than {MAX_MEMBERS} members; unpack it with another program"),
            _ => Ok(()),
        }
    }
}

/// A member's path, which must stay below the target.
fn member_path(name: &Path) -> Result<PathBuf, Stop> {
    let plain = |part| match part {
        Component::Normal(_) => Ok(part),
        _ => fail!(
            "its member {} would lie outside the target; do not trust it",
            name.display()
        ),
    };

    name.components()
        .filter(|&part| part != Component::CurDir)
        .map(plain)
        .collect()
}

/// A link may go up only at its start, and no higher than the target. So no chain of them leads out.
fn check_link(path: &Path, target: &Path) -> Result<(), Stop> {
    let mut parts = target.components().filter(|&part| part != Component::CurDir).peekable();
    let ups = std::iter::from_fn(|| parts.next_if_eq(&Component::ParentDir)).count();
    if ups >= path.components().count() || !parts.all(|part| matches!(part, Component::Normal(_))) {
        fail!("its link {} leads outside the target; do not trust it", path.display());
    }
    Ok(())
}

/// What a member is.
enum Member {
    Folder,
    File {
        mode: u32,
        modified: Option<jiff::Timestamp>,
    },
    Link(PathBuf),
}

impl Member {
    fn extract(self, call: &Call, to: &Disk, path: &Path, content: &mut dyn Read) -> Result<(), Stop> {
        match self {
            Self::Folder => to.create_folder(path).map(drop),
            Self::Link(target) => {
                let parent = path
                    .parent()
                    .filter(|it| !it.as_os_str().is_empty())
                    .unwrap_or(".".as_ref());
                to.create_folder(parent)?;
                check_link(&member_path(&to.resolve(parent)?.join("link"))?, &target)
                    .and_then(|()| to.link(path, &target))
            }
            Self::File { mode, modified } => to.write(path, |file| {
                let kind = Kind::File {
                    size: 0,
                    executable: mode & 0o100 != 0,
                };
                let _ = Folder::set_access(
                    file,
                    &Entry {
                        path: Vec::new(),
                        kind,
                        modified: (0, 0),
                        private: mode & 0o077 == 0,
                    },
                );

                call.copy(content, file)
                    .map_err(|cause| to.cannot("unpack", path, cause))?;

                let _ = modified
                    .and_then(|time| time.try_into().ok())
                    .map(|time| file.set_modified(time));
                Ok(())
            }),
        }
    }
}

/// The mode that a file gets in an archive.
fn mode_of(file: &std::fs::File) -> Result<u32, Stop> {
    let Entry { kind, private, .. } = Folder::describe_file(file)?;
    Ok(if matches!(kind, Kind::File { executable: true, .. }) {
        0o755
    } else {
        0o644
    } & if private { 0o700 } else { 0o777 })
}
