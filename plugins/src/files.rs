//! The files that a plan may use. [`FileAccess`] chooses a [`FileScope`], which does the confining, and turns its
//! errors into a step's failure.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use farhand_actions::{Context, Stop};
use farhand_pack::Disk;
use farhand_protocol::Permission;
use farhand_system::{FileScope, IfMissing};

/// Where a plan's paths lead.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum FileAccess {
    /// Paths are not confined, because the plan was started on this machine.
    Anywhere,
    /// Paths are confined to this folder. Neither `..`, an absolute path nor a symbolic link leads out of it.
    Under(PathBuf),
    /// Paths are not confined, and relative ones start at this folder.
    From(PathBuf),
}

impl FileAccess {
    /// Returns the file access of the running plan. Fails unless its caller has the `files` permission.
    pub(crate) fn of(context: &mut Context<'_>) -> Result<Self, Stop> {
        context.require(Permission::Files)?;
        context.resource().cloned()
    }

    /// Returns the folder where relative paths start, and whether all paths are confined to it.
    pub(crate) fn bounds(&self) -> (PathBuf, bool) {
        match self {
            Self::Anywhere => (PathBuf::new(), false),
            Self::From(folder) => (folder.clone(), false),
            Self::Under(root) => (root.clone(), true),
        }
    }

    pub(crate) fn disk(&self) -> Result<Disk, Stop> {
        let (folder, is_confined) = self.bounds();
        Disk::new(&folder, is_confined)
    }

    /// Returns the absolute path that `path` leads to, with its links resolved.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf, Stop> {
        let resolved = self.disk()?.resolve(path)?;
        match self {
            Self::Under(root) => Ok(root.join(resolved).components().collect()),
            Self::Anywhere | Self::From(_) => Ok(resolved),
        }
    }

    /// Writes `content` to a file that is made as by [`Self::create`].
    pub(crate) fn write(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.create(path)?
            .write_all(content)
            .map_err(|cause| self.failure("write", path, &cause))
    }

    /// Creates or truncates a file. Missing folders around it are created only within a files root.
    pub(crate) fn create(&self, path: &Path) -> Result<File, Stop> {
        let if_missing = match self {
            Self::Under(_) => IfMissing::Create,
            Self::Anywhere | Self::From(_) => IfMissing::Fail,
        };
        self.create_with(path, if_missing)
            .map_err(|cause| self.failure("write", path, &cause))
    }

    /// Creates a file with `content`, and the folders around it, unless the file exists.
    pub(crate) fn provide(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        let unwritable = |cause: io::Error| self.failure("write", path, &cause);
        match self.open(path) {
            Ok(_) => Ok(()),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                let mut file = self.create_with(path, IfMissing::Create).map_err(unwritable)?;
                file.write_all(content).map_err(unwritable)
            }
            Err(cause) => Err(unwritable(cause)),
        }
    }

    /// Reads a file of at most `limit` bytes.
    pub fn read(&self, path: &Path, limit: usize) -> Result<Vec<u8>, Stop> {
        let unreadable = |cause: io::Error| self.failure("read", path, &cause);
        let file = self.open(path).map_err(unreadable)?;
        let mut content = Vec::new();
        file.take(limit as u64 + 1)
            .read_to_end(&mut content)
            .map_err(unreadable)?;

        if content.len() > limit {
            let path = path.display();
            let limit = limit >> 20;
            return Err(Stop::Failed(format!(
                "{path} is larger than the limit of {limit} MiB; use a smaller file"
            )));
        }
        Ok(content)
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        self.scope(IfMissing::Fail)?.open_stream(path)
    }

    fn create_with(&self, path: &Path, if_missing: IfMissing) -> io::Result<File> {
        self.scope(IfMissing::Create)?.create_stream(path, if_missing)
    }

    /// `if_missing` applies to the files root.
    fn scope(&self, if_missing: IfMissing) -> io::Result<FileScope> {
        match self {
            Self::Anywhere => Ok(FileScope::unconfined(Path::new(""))),
            Self::From(folder) => Ok(FileScope::unconfined(folder)),
            Self::Under(root) => FileScope::confined(root, if_missing),
        }
    }

    /// Whether `path` is in `folder`, or is reached through it.
    pub fn leads_through(&self, path: &Path, folder: &Path) -> bool {
        let Ok(folder) = folder.canonicalize() else {
            return false;
        };

        let is_in_folder = |part: &Path| part.canonicalize().is_ok_and(|resolved| resolved.starts_with(&folder));
        self.whole(path).ancestors().any(is_in_folder)
    }

    /// Puts the start folder of [`Self::From`] before a relative path. This checks and confines nothing.
    pub(crate) fn whole(&self, path: &Path) -> PathBuf {
        if let Self::From(folder) = self {
            folder.join(path)
        } else {
            path.to_owned()
        }
    }

    fn failure(&self, verb: &str, path: &Path, cause: &io::Error) -> Stop {
        let remedy = match self {
            Self::Under(_) => "give a path within the host's files root",
            _ if verb == "write" => "check that its folder exists and is writable",
            _ => "check the path and its permissions",
        };
        Stop::Failed(format!("cannot {verb} {} ({cause}); {remedy}", path.display()))
    }
}
