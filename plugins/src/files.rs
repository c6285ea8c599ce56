//! Which files a plan may touch.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use cap_std::fs::Dir;
use farhand_actions::{Context, Stop};
use farhand_desktop::{Folder, path_bytes};
use farhand_pack::Disk;
use farhand_protocol::Permission;

/// Where a plan's paths lead.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum FileAccess {
    /// Wherever they point: the plan was started on this machine.
    Anywhere,
    /// Under this folder only. Neither `..`, an absolute path nor a symbolic link leads out of it.
    Under(PathBuf),
    /// Wherever they point, a relative one from this folder.
    From(PathBuf),
}

impl FileAccess {
    /// That of a plan whose caller has `files`.
    pub(crate) fn of(context: &mut Context<'_>) -> Result<Self, Stop> {
        context.require(Permission::Files)?;
        context.resource().cloned()
    }

    /// Where relative paths start, and whether all must stay there.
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

    /// The absolute path that `path` leads to, with no link in it.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf, Stop> {
        let resolved = self.disk()?.resolve(path)?;
        Ok(if let Self::Under(root) = self {
            root.join(resolved).components().collect()
        } else {
            resolved
        })
    }

    pub(crate) fn write(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.create(path)?
            .write_all(content)
            .map_err(|cause| self.failure("write", path, &cause))
    }

    /// An empty file, in place of any that is there.
    pub(crate) fn create(&self, path: &Path) -> Result<File, Stop> {
        let created = match self {
            Self::Under(root) => create_under(root, path),
            _ => File::create(self.whole(path)),
        };
        created.map_err(|cause| self.failure("write", path, &cause))
    }

    /// Makes a file, and the folders around it, unless it is there.
    pub(crate) fn provide(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        if !self.open(path).is_err_and(|cause| cause.kind() == ErrorKind::NotFound) {
            return self
                .open(path)
                .map(drop)
                .map_err(|cause| self.failure("write", path, &cause));
        }

        if let Some(folder) = self.whole(path).parent().filter(|_| !matches!(self, Self::Under(_))) {
            std::fs::create_dir_all(folder).map_err(|cause| self.failure("write", path, &cause))?;
        }

        self.write(path, content)
    }

    /// The content of a file of at most `limit` bytes.
    pub fn read(&self, path: &Path, limit: usize) -> Result<Vec<u8>, Stop> {
        let mut content = Vec::new();
        let read = self
            .open(path)
            .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut content));
        if read.map_err(|cause| self.failure("read", path, &cause))? > limit {
            let path = path.display();
            let limit = limit >> 20;
            return Err(Stop::Failed(format!(
                "{path} is larger than the limit of {limit} MiB; use a smaller file"
            )));
        }
        Ok(content)
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        let Self::Under(root) = self else {
            return File::open(self.whole(path));
        };
        let folder = Folder::open(root)?;
        folder.read(&folder.resolve(path_bytes(path.strip_prefix(root).unwrap_or(path)))?)
    }

    /// Whether `path` is in `folder`, or is reached through it.
    pub fn leads_through(&self, path: &Path, folder: &Path) -> bool {
        let path = self.whole(path);
        let folder = folder.canonicalize();
        folder.is_ok_and(|folder| {
            path.ancestors()
                .any(|it| it.canonicalize().is_ok_and(|it| it.starts_with(&folder)))
        })
    }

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

fn create_under(root: &Path, path: &Path) -> io::Result<File> {
    std::fs::create_dir_all(root)?;
    let folder = Dir::open_ambient_dir(root, cap_std::ambient_authority())?;
    let path = path.strip_prefix(root).unwrap_or(path);
    if let Some(parent) = path.parent().filter(|parent| !parent.as_os_str().is_empty()) {
        folder.create_dir_all(parent)?;
    }
    Ok(folder.create(path)?.into_std())
}
