//! Names, modes and times of files.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt as _, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, DirBuilder, DirBuilderExt, Metadata, MetadataExt};
use farhand_protocol::message::{Entry, Kind};
pub use os as given;
use rustix::fs::{AtFlags, RenameFlags, SeekFrom, Timespec, Timestamps, UTIME_OMIT};
use rustix::io::Errno;

/// Any bytes will do.
pub fn os(bytes: &[u8]) -> io::Result<&Path> {
    Ok(Path::new(OsStr::from_bytes(bytes)))
}

pub fn bytes(path: PathBuf) -> Vec<u8> {
    path.into_os_string().into_vec()
}

pub fn private_file() -> fs::OpenOptions {
    File::options().mode(0o600).clone()
}

pub fn private_folder() -> fs::DirBuilder {
    let mut builder = fs::DirBuilder::new();
    builder.mode(0o700);
    builder
}

pub fn create_folder(parent: &Dir, name: &Path, is_private: bool) -> io::Result<()> {
    parent.create_dir_with(name, DirBuilder::new().mode(if is_private { 0o700 } else { 0o777 }))
}

pub fn link(folder: &Dir, name: &Path, target: &[u8]) -> io::Result<()> {
    folder.symlink(os(target)?, name)
}

pub fn link_anywhere(folder: &Dir, name: &Path, target: &[u8]) -> io::Result<()> {
    folder.symlink_contents(os(target)?, name)
}

/// Renames unless the name is taken. `None` if this cannot be done in one step.
pub fn rename_new(folder: &Dir, from: &Path, to: &Path) -> Option<io::Result<()>> {
    match rustix::fs::renameat_with(folder, from, folder, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOTSUP) => None,
        renamed => Some(renamed.map_err(Into::into)),
    }
}

pub fn modified(metadata: &Metadata) -> (i64, u32) {
    (metadata.mtime(), metadata.mtime_nsec() as u32)
}

pub fn set_modified(folder: &Dir, name: &Path, (seconds, nanoseconds): (i64, u32)) -> io::Result<()> {
    let times = Timestamps {
        last_access: Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_OMIT,
        },
        last_modification: Timespec {
            tv_sec: seconds,
            tv_nsec: nanoseconds.into(),
        },
    };

    Ok(rustix::fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}

/// Whether it is executable, and whether private.
pub fn access(metadata: &Metadata) -> (bool, bool) {
    (metadata.mode() & 0o100 != 0, metadata.mode() & 0o077 == 0)
}

pub fn set_access(file: &File, entry: &Entry) -> io::Result<()> {
    let old = file.metadata()?.permissions().mode() & 0o777;
    let mode = old & if entry.private { 0o600 } else { 0o666 };
    let is_executable = matches!(entry.kind, Kind::File { executable: true, .. });
    let mode = mode | if is_executable { (mode & 0o444) >> 2 } else { 0 };
    if mode == old {
        Ok(())
    } else {
        file.set_permissions(Permissions::from_mode(mode))
    }
}

pub fn next_data(file: &File, from: u64) -> io::Result<Range<u64>> {
    let seek = |to| rustix::fs::seek(file, to);
    match seek(SeekFrom::Data(from)).and_then(|start| Ok(start..seek(SeekFrom::Hole(start))?)) {
        Ok(data) if data.start >= from && !data.is_empty() => Ok(data),
        Err(Errno::NXIO) => file.metadata().map(|metadata| metadata.len()..metadata.len()),
        // Some file systems cannot tell.
        _ => Ok(from..u64::MAX),
    }
}

pub fn free_space(folder: &Path) -> io::Result<u64> {
    let disk = rustix::fs::statvfs(folder)?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}
