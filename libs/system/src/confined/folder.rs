//! A folder that nothing leads out of: neither `..`, an absolute path, nor a symbolic link, even one made meanwhile.
//!
//! Names and paths are bytes, as they are on the wire.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;

use cap_fs_ext::{DirExt, FollowSymlinks, MetadataExt, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, Metadata, OpenOptions};
use farhand_protocol::message::{Entry, Kind};

use crate::os::files::{self, path_to_bytes, user_path, wire_path};

/// An open folder. A method that takes a `name` never follows a link of that name.
pub struct Folder(Dir);

/// Tells a folder from every other, under whatever name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FolderId {
    device: u64,
    inode: u64,
}

/// A path of this system, as bytes.
pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// An open handle of a folder.
impl From<File> for Folder {
    fn from(handle: File) -> Self {
        Self(Dir::from_std_file(handle))
    }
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
        if path.is_empty() {
            self.0.try_clone()
        } else {
            self.0.open_dir(user_path(path)?)
        }
        .map(Self)
    }

    /// The same, made if it is not there.
    pub fn create_within(&self, path: &[u8]) -> io::Result<Self> {
        match self.within(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.0.create_dir_all(user_path(path)?).and_then(|()| self.within(path))
            }
            found => found,
        }
    }

    /// What `path` leads to, as a path with no links in it, or as `.` for this folder itself.
    pub fn resolve(&self, path: &[u8]) -> io::Result<Vec<u8>> {
        Ok(path_to_bytes(self.0.canonicalize(user_path(path)?)?))
    }

    /// The folder of this name.
    pub fn child(&self, name: &[u8]) -> io::Result<Self> {
        self.0.open_dir_nofollow(wire_path(name)?).map(Self)
    }

    /// The same, made if it is not there.
    pub fn create_child(&self, name: &[u8]) -> io::Result<Self> {
        self.create_child_with(name, false)
    }

    /// The same, for its owner alone if it is made.
    pub fn create_private_child(&self, name: &[u8]) -> io::Result<Self> {
        self.create_child_with(name, true)
    }

    fn create_child_with(&self, name: &[u8], is_private: bool) -> io::Result<Self> {
        match files::create_folder(&self.0, wire_path(name)?, is_private) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => self.child(name),
        }
    }

    /// Which folder it is.
    pub fn id(&self) -> io::Result<FolderId> {
        let metadata = self.0.dir_metadata()?;
        Ok(FolderId {
            device: metadata.dev(),
            inode: metadata.ino(),
        })
    }

    /// The folder that it is in, if that is the `expected` one. So it leads back only to a folder that was open before.
    pub fn parent(&self, expected: FolderId) -> Option<Self> {
        let parent = Self(self.0.open_parent_dir(cap_std::ambient_authority()).ok()?);
        (parent.id().ok()? == expected).then_some(parent)
    }

    /// The names in it, sorted.
    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names = self
            .0
            .entries()?
            .map(|entry| Ok(path_to_bytes(entry?.file_name().into())))
            .collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    /// What has this name. A device, a socket or a named pipe gives [`ErrorKind::Unsupported`].
    pub fn describe(&self, name: &[u8]) -> io::Result<Entry> {
        let metadata = self.0.symlink_metadata(wire_path(name)?)?;
        let target = metadata
            .is_symlink()
            .then(|| self.0.read_link_contents(wire_path(name)?))
            .transpose()?;
        entry(name, &metadata, target.map(path_to_bytes))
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
        let is_still_it = self
            .0
            .symlink_metadata(wire_path(name)?)
            .is_ok_and(|named| named.ino() == ours);
        if is_still_it {
            Ok(file)
        } else {
            Err(ErrorKind::WouldBlock.into())
        }
    }

    fn open_file(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<File> {
        // Opening a named pipe would otherwise wait for its other end.
        let file = self
            .0
            .open_with(wire_path(name)?, options.follow(FollowSymlinks::No).nonblock(true))?
            .into_std();
        if file.metadata()?.is_file() {
            Ok(file)
        } else {
            Err(special())
        }
    }

    /// Makes a symbolic link.
    pub fn link(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        files::link(&self.0, wire_path(name)?, target)
    }

    /// The same, even to an absolute path.
    pub fn link_anywhere(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        files::link_anywhere(&self.0, wire_path(name)?, target)
    }

    /// Renames in one step, in place of any file that has the new name.
    pub fn replace(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        self.0.rename(wire_path(from)?, &self.0, wire_path(to)?)
    }

    /// Renames, or gives [`ErrorKind::AlreadyExists`].
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        match files::rename_new(&self.0, plain(from)?, plain(to)?) {
            Some(renamed) => renamed,
            // Some file systems cannot look and rename in one step.
            None if self.0.symlink_metadata(wire_path(to)?).is_ok() => Err(ErrorKind::AlreadyExists.into()),
            None => self.replace(from, to),
        }
    }

    /// Removes a file or link.
    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        self.0.remove_file(wire_path(name)?)
    }

    /// Sets when it was last changed.
    pub fn set_modified(&self, name: &[u8], (seconds, nanoseconds): (i64, u32)) -> io::Result<()> {
        files::set_modified(&self.0, plain(name)?, (seconds, nanoseconds.min(999_999_999)))
    }

    /// An open file as it is now, with an empty path.
    pub fn describe_file(file: &File) -> io::Result<Entry> {
        entry(b"", &Metadata::from_file(file)?, None)
    }

    /// The first stretch of a file, from byte `from` on, that is no hole. If there is none, it is empty and at the
    /// file's end. Where holes cannot be found, all of the file is data. This may move the file's position.
    pub fn next_data(file: &File, from: u64) -> io::Result<Range<u64>> {
        files::next_data(file, from)
    }

    /// Whether nobody but its owner may use it.
    pub fn is_private(metadata: &Metadata) -> bool {
        files::is_private(metadata)
    }

    /// Makes a file executable or not, and private if it is to be, as `entry` says.
    pub fn set_access(file: &File, entry: &Entry) -> io::Result<()> {
        files::set_access(file, entry)
    }
}

/// For the calls that go round `cap_std`, and so have no other guard.
fn plain(name: &[u8]) -> io::Result<&Path> {
    if name == b".." || name.contains(&b'/') {
        Err(ErrorKind::InvalidFilename.into())
    } else {
        wire_path(name)
    }
}

fn special() -> io::Error {
    io::Error::new(ErrorKind::Unsupported, "it is a device, a socket or a named pipe")
}

fn entry(name: &[u8], metadata: &Metadata, target: Option<Vec<u8>>) -> io::Result<Entry> {
    let executable = files::is_executable(metadata);
    let private = files::is_private(metadata);
    let modified = files::modified(metadata);
    let kind = match target {
        Some(target) => Kind::Link(target),
        None if metadata.is_dir() => Kind::Folder,
        None if metadata.is_file() => Kind::File {
            size: metadata.len(),
            executable,
        },
        None => return Err(special()),
    };

    Ok(Entry {
        path: name.to_vec(),
        kind,
        modified,
        private,
    })
}
