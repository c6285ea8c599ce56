//! Resolves the paths that a caller gives, either within one folder or on the whole machine.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_fs_ext::DirExt;
use cap_std::fs::{Metadata, OpenOptions};

use super::draft::{self, Draft};
use super::folder::{Folder, path_bytes};

/// The files that a caller can reach. A confined scope is one folder, its root, out of which no path leads. An
/// unconfined scope is the whole machine.
///
/// Links are followed as long as they stay within the root. An absolute path is accepted if it begins with the root's.
#[derive(Clone)]
pub struct FileScope {
    /// Where relative paths start. It is empty for the current directory, and for a scope from [`Self::enter`].
    base: PathBuf,
    /// `None` if the scope is not confined.
    root: Option<Arc<Folder>>,
}

/// What to do if a folder that is needed does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfMissing {
    /// Fail with [`ErrorKind::NotFound`].
    Fail,
    /// Create it, and the folders around it.
    Create,
}

/// A file, folder or link in a listing. A link is not followed.
pub struct DirEntry {
    /// The path that was listed, joined with the entry's name.
    pub path: PathBuf,
    /// Its kind, size and times.
    pub metadata: Metadata,
}

impl DirEntry {
    /// Returns the path with forward slashes.
    pub fn name(&self) -> String {
        let parts: Vec<_> = self.path.iter().map(|part| part.to_string_lossy()).collect();
        parts.join("/")
    }
}

/// Whether `error` is the refusal of a path that leads out of a confined folder.
pub fn is_escape(error: &io::Error) -> bool {
    // `cap_std` gives it the kind `PermissionDenied`, so only the message tells it from the system's own refusal.
    error.to_string().contains("led outside")
}

impl FileScope {
    /// The whole machine, with relative paths starting at `base`.
    pub fn unconfined(base: &Path) -> Self {
        Self {
            base: base.into(),
            root: None,
        }
    }

    /// The folder at `root`, and nothing outside it.
    pub fn confined(root: &Path, if_missing: IfMissing) -> io::Result<Self> {
        let folder = Self::unconfined(root).open_folder(Path::new("."), if_missing)?;
        Ok(Self {
            base: root.into(),
            root: Some(Arc::new(folder)),
        })
    }

    /// Returns a scope that is confined to the folder at `path` in this one.
    pub fn enter(&self, path: &Path, if_missing: IfMissing) -> io::Result<Self> {
        let folder = self.open_folder(path, if_missing)?;
        Ok(Self {
            base: PathBuf::new(),
            root: Some(Arc::new(folder)),
        })
    }

    /// Returns `path` with its links resolved. The result is relative to the root if the scope is confined, and
    /// otherwise absolute.
    pub fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        match &self.root {
            Some(root) => root.0.canonicalize(self.relative_to_root(path)),
            None => self.base.join(path).canonicalize(),
        }
    }

    /// Returns the metadata of what `path` leads to.
    pub fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        match &self.root {
            Some(root) => root.0.metadata(self.relative_to_root(path)),
            None => self.base.join(path).metadata().map(Metadata::from_just_metadata),
        }
    }

    /// Returns the metadata of what is at `path`, without following a link there.
    pub fn symlink_metadata(&self, path: &Path) -> io::Result<Metadata> {
        let (folder, name) = self.locate(path, IfMissing::Fail)?;
        folder.0.symlink_metadata(name)
    }

    /// Lists the folder at `path`, sorted by name.
    pub fn list(&self, path: &Path) -> io::Result<Vec<DirEntry>> {
        let folder = self.open_folder(path, IfMissing::Fail)?;
        let mut entries = Vec::new();
        for entry in folder.0.entries()? {
            let name = entry?.file_name();
            let metadata = match folder.0.symlink_metadata(&name) {
                // It has been removed since the folder was read.
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                metadata => metadata?,
            };
            entries.push(DirEntry {
                path: path.join(name),
                metadata,
            });
        }

        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(entries)
    }

    /// Opens a regular file for reading.
    pub fn open(&self, path: &Path) -> io::Result<File> {
        self.open_regular_file(path, OpenOptions::new().read(true), IfMissing::Fail)
    }

    /// Opens a regular file for reading and writing. Creates it, and the folders around it, if it does not exist.
    pub fn open_or_create(&self, path: &Path) -> io::Result<File> {
        self.open_regular_file(
            path,
            OpenOptions::new().read(true).write(true).create(true),
            IfMissing::Create,
        )
    }

    /// Opens something to read from start to end. In an unconfined scope that may also be a pipe or a device, such as
    /// `/dev/stdin`. In a confined one it must be a regular file.
    pub fn open_stream(&self, path: &Path) -> io::Result<File> {
        let Some(root) = &self.root else {
            return File::open(self.base.join(path));
        };

        let resolved = root.resolve(path_bytes(self.strip_base(path)))?;
        root.read(&resolved)
    }

    /// Creates or truncates a file, to write straight to its name. Unlike with [`Self::draft`], others see the file
    /// grow, and it may be a pipe or a device. `if_missing` applies to the folder that holds it.
    pub fn create_stream(&self, path: &Path, if_missing: IfMissing) -> io::Result<File> {
        let Some(root) = &self.root else {
            let path = self.base.join(path);
            if let Some(parent) = parent_to_create(&path, if_missing) {
                std::fs::create_dir_all(parent)?;
            }
            return File::create(path);
        };

        let path = self.strip_base(path);
        if let Some(parent) = parent_to_create(path, if_missing) {
            root.0.create_dir_all(parent)?;
        }
        Ok(root.0.create(path)?.into_std())
    }

    /// Starts a file that will replace the one that `path` leads to. Creates the folders around it.
    pub fn draft(&self, path: &Path) -> io::Result<Draft> {
        let (folder, name) = self.locate_target(path, IfMissing::Create)?;
        Draft::new(folder, name)
    }

    /// Creates a folder, and those around it, unless it exists. A private one is for its owner alone.
    pub fn create_folder(&self, path: &Path, is_private: bool) -> io::Result<()> {
        let (parent, name) = self.locate(path, IfMissing::Create)?;
        parent.create_child_with(name.as_encoded_bytes(), is_private)?;
        Ok(())
    }

    /// Returns the target of the link at `path`, as it is written.
    pub fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        let (folder, name) = self.locate(path, IfMissing::Fail)?;
        folder.0.read_link_contents(name)
    }

    /// Makes a link, in place of any file or link. The target may lie outside the root, but is then never followed.
    pub fn link(&self, path: &Path, target: &Path) -> io::Result<()> {
        let (folder, name) = self.locate(path, IfMissing::Create)?;
        draft::replace_with_link(&folder, name.as_encoded_bytes(), path_bytes(target))
    }

    /// Removes a file or a link.
    pub fn remove(&self, path: &Path) -> io::Result<()> {
        let (folder, name) = self.locate(path, IfMissing::Fail)?;
        folder.0.remove_file_or_symlink(name)
    }

    /// Removes a folder with all that is in it.
    pub fn remove_tree(&self, path: &Path) -> io::Result<()> {
        let (folder, name) = self.locate(path, IfMissing::Fail)?;
        folder.0.remove_dir_all(name)
    }

    /// Creates the folders around `path`, which must end in a name.
    pub fn create_parents(&self, path: &Path) -> io::Result<()> {
        self.locate(path, IfMissing::Create)?;
        Ok(())
    }

    /// Renames `from`, in place of any file at `to`.
    pub fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (old_folder, old_name) = self.locate(from, IfMissing::Fail)?;
        let (new_folder, new_name) = self.locate(to, IfMissing::Fail)?;
        old_folder.0.rename(old_name, &new_folder.0, new_name)
    }

    fn open_regular_file(&self, path: &Path, options: &mut OpenOptions, if_missing: IfMissing) -> io::Result<File> {
        let (folder, name) = self.locate_target(path, if_missing)?;
        let file = folder.open_if_regular(name.as_ref(), options)?;
        file.ok_or_else(|| io::Error::other("it is no plain file"))
    }

    /// Opens the folder that holds `path`, and returns it with the name within it. A link at `path` is not followed.
    fn locate(&self, path: &Path, if_missing: IfMissing) -> io::Result<(Folder, OsString)> {
        let path = if self.root.is_some() {
            self.relative_to_root(path)
        } else {
            path
        };
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(io::Error::new(ErrorKind::InvalidInput, "the path ends in no name"));
        };

        Ok((self.open_folder(parent, if_missing)?, name.into()))
    }

    /// Like [`Self::locate`], but follows a link at `path`, unless that leads to nothing.
    fn locate_target(&self, path: &Path, if_missing: IfMissing) -> io::Result<(Folder, OsString)> {
        match self.resolve(path) {
            Ok(target) => self.locate(&target, if_missing),
            Err(error) if error.kind() == ErrorKind::NotFound => self.locate(path, if_missing),
            Err(error) => Err(error),
        }
    }

    fn open_folder(&self, path: &Path, if_missing: IfMissing) -> io::Result<Folder> {
        let must_create = |error: &io::Error| if_missing == IfMissing::Create && error.kind() == ErrorKind::NotFound;
        match &self.root {
            Some(root) => {
                let path = self.relative_to_root(path);
                match root.subfolder(path) {
                    Err(error) if must_create(&error) => root.create_subfolder(path),
                    opened => opened,
                }
            }
            None => {
                // Collecting the components drops a `.` at the end, which could not be created.
                let path: PathBuf = self.base.join(or_current_folder(path)).components().collect();
                match Folder::open(&path) {
                    Err(error) if must_create(&error) => Folder::create(&path),
                    opened => opened,
                }
            }
        }
    }

    /// Makes an absolute path within the root relative. Any other absolute path stays one, and `cap_std` refuses it.
    fn relative_to_root<'p>(&self, path: &'p Path) -> &'p Path {
        let path = if path.is_absolute() {
            self.strip_base(path)
        } else {
            path
        };
        or_current_folder(path)
    }

    fn strip_base<'p>(&self, path: &'p Path) -> &'p Path {
        path.strip_prefix(&self.base).unwrap_or(path)
    }
}

fn parent_to_create(path: &Path, if_missing: IfMissing) -> Option<&Path> {
    match if_missing {
        IfMissing::Create => path.parent().filter(|parent| !parent.as_os_str().is_empty()),
        IfMissing::Fail => None,
    }
}

fn or_current_folder(path: &Path) -> &Path {
    if path.as_os_str().is_empty() {
        Path::new(".")
    } else {
        path
    }
}
