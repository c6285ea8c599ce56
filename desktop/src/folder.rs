//! A folder that nothing leads out of: neither `..`, an absolute path, nor a symbolic link, even one made meanwhile.
//!
//! Names and paths are bytes, as they are on the wire.

use std::ffi::OsStr;
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, DirBuilder, DirBuilderExt, Metadata, MetadataExt, OpenOptions};
use farhand_protocol::message::{Entry, Kind};
use rustix::fs::{AtFlags, RenameFlags, Timespec, Timestamps, UTIME_OMIT};
use rustix::io::Errno;

/// An open folder. A method that takes a `name` never follows a link of that name.
pub struct Folder(Dir);

fn os(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A path of this system, as bytes.
pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

impl Folder {
    /// The folder at a path that this machine's user has given.
    pub fn open(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(Self)
    }

    /// The same, made if it is not there.
    pub fn create(path: &Path) -> io::Result<Self> {
        std::fs::create_dir_all(path).and_then(|()| Self::open(path))
    }

    /// The folder at `path` within this one, by links that stay within it. An empty path is this one.
    pub fn within(&self, path: &[u8]) -> io::Result<Self> {
        if path.is_empty() { self.0.try_clone() } else { self.0.open_dir(os(path)) }.map(Self)
    }

    /// The same, made if it is not there.
    pub fn create_within(&self, path: &[u8]) -> io::Result<Self> {
        match self.within(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.0.create_dir_all(os(path)).and_then(|()| self.within(path))
            }
            found => found,
        }
    }

    /// What `path` leads to, as a path with no links in it, or as `.` for this folder itself.
    pub fn resolve(&self, path: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.0.canonicalize(os(path))?.into_os_string().into_vec())
    }

    /// The folder of this name.
    pub fn child(&self, name: &[u8]) -> io::Result<Self> {
        self.0.open_dir_nofollow(os(name)).map(Self)
    }

    /// The same, made if it is not there.
    pub fn create_child(&self, name: &[u8]) -> io::Result<Self> {
        self.create_child_with(name, 0o777)
    }

    /// The same, for its owner alone if it is made.
    pub fn create_private_child(&self, name: &[u8]) -> io::Result<Self> {
        self.create_child_with(name, 0o700)
    }

    fn create_child_with(&self, name: &[u8], mode: u32) -> io::Result<Self> {
        match self.0.create_dir_with(os(name), DirBuilder::new().mode(mode)) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => self.child(name),
        }
    }

    /// The names in it, sorted.
    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names =
            self.0.entries()?.map(|entry| Ok(entry?.file_name().into_vec())).collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    /// What has this name. A device, a socket or a named pipe gives [`ErrorKind::Unsupported`].
    pub fn describe(&self, name: &[u8]) -> io::Result<Entry> {
        let metadata = self.0.symlink_metadata(os(name))?;
        let target = metadata.is_symlink().then(|| self.0.read_link_contents(os(name))).transpose()?;
        entry(name, &metadata, target.map(|target| target.into_os_string().into_vec()))
    }

    /// Opens a plain file for reading.
    pub fn read(&self, name: &[u8]) -> io::Result<File> {
        self.open_file(name, OpenOptions::new().read(true))
    }

    /// Opens a plain file for reading and writing, and locks it. It is made if it is not there. While somebody else
    /// has the lock, this gives [`ErrorKind::WouldBlock`].
    pub fn lock(&self, name: &[u8]) -> io::Result<File> {
        let file = self.open_file(name, OpenOptions::new().read(true).write(true).create(true))?;
        match file.try_lock().map_err(io::Error::from) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(error),
            // Some file systems have no locks.
            _ => {}
        }
        // Whoever had the lock may have given the file another name since it was opened.
        let ours = Metadata::from_file(&file)?.ino();
        let is_still_it = self.0.symlink_metadata(os(name)).is_ok_and(|named| named.ino() == ours);
        if is_still_it { Ok(file) } else { Err(ErrorKind::WouldBlock.into()) }
    }

    fn open_file(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<File> {
        // Opening a named pipe would otherwise wait for its other end.
        let file = self.0.open_with(os(name), options.follow(FollowSymlinks::No).nonblock(true))?.into_std();
        if file.metadata()?.is_file() { Ok(file) } else { Err(special()) }
    }

    /// Makes a symbolic link.
    pub fn link(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        self.0.symlink(os(target), os(name))
    }

    /// Renames in one step, in place of any file that has the new name.
    pub fn replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.0.rename(os(from), &self.0, os(to))
    }

    /// Renames, or gives [`ErrorKind::AlreadyExists`].
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        match rustix::fs::renameat_with(&self.0, plain(from)?, &self.0, plain(to)?, RenameFlags::NOREPLACE) {
            // Some file systems cannot look and rename in one step.
            Err(Errno::INVAL) if self.0.symlink_metadata(os(to)).is_ok() => Err(ErrorKind::AlreadyExists.into()),
            Err(Errno::INVAL) => self.replace(from, to),
            renamed => Ok(renamed?),
        }
    }

    /// Removes a file or link.
    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        self.0.remove_file(os(name))
    }

    /// Sets when it was last changed.
    pub fn set_modified(&self, name: &[u8], (seconds, nanoseconds): (i64, u32)) -> io::Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
            last_modification: Timespec { tv_sec: seconds, tv_nsec: nanoseconds.min(999_999_999).into() },
        };
        Ok(rustix::fs::utimensat(&self.0, plain(name)?, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// An open file as it is now, with an empty path.
    pub fn describe_file(file: &File) -> io::Result<Entry> {
        entry(b"", &Metadata::from_file(file)?, None)
    }

    /// Makes a file executable or not, and private if it is to be, as `entry` says.
    pub fn set_access(file: &File, entry: &Entry) -> io::Result<()> {
        let old = file.metadata()?.permissions().mode() & 0o777;
        let mode = old & if entry.private { 0o600 } else { 0o666 };
        let is_executable = matches!(entry.kind, Kind::File { executable: true, .. });
        let mode = mode | if is_executable { (mode & 0o444) >> 2 } else { 0 };
        if mode == old { Ok(()) } else { file.set_permissions(Permissions::from_mode(mode)) }
    }
}

/// For the calls that go round `cap_std`, and so have no other guard.
fn plain(name: &[u8]) -> io::Result<&Path> {
    if name == b".." || name.contains(&b'/') { Err(ErrorKind::InvalidFilename.into()) } else { Ok(os(name)) }
}

fn special() -> io::Error {
    io::Error::new(ErrorKind::Unsupported, "it is a device, a socket or a named pipe")
}

fn entry(name: &[u8], metadata: &Metadata, target: Option<Vec<u8>>) -> io::Result<Entry> {
    let kind = match target {
        Some(target) => Kind::Link(target),
        None if metadata.is_dir() => Kind::Folder,
        None if metadata.is_file() => Kind::File { size: metadata.len(), executable: metadata.mode() & 0o100 != 0 },
        None => return Err(special()),
    };
    let modified = (metadata.mtime(), metadata.mtime_nsec() as u32);
    Ok(Entry { path: name.to_vec(), kind, modified, private: metadata.mode() & 0o077 == 0 })
}
