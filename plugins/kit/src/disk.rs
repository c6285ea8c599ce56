//! File access for commands. [`Disk`] wraps a [`FileScope`], which does the confining, and turns each of its errors
//! into a step's failure that names the path, the cause and a remedy.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
pub use farhand_system::DirEntry;
use farhand_system::{FileScope, Folder, IfMissing, Metadata, decode_text, is_escape};

use crate::fail;

/// The files that a caller may use: either the whole machine, or one folder out of which neither `..`, an absolute path
/// nor a link leads.
#[derive(Clone)]
pub struct Disk {
    scope: FileScope,
    /// The path of the folder that was entered, which messages put before each path.
    display_prefix: PathBuf,
    /// Whether the caller is confined to the host's files root, and not only to a folder that a command has entered.
    is_caller_confined: bool,
}

impl Disk {
    /// Relative paths start at `folder`. If the disk is confined to it, the folder is created when it is missing.
    pub fn new(folder: &Path, is_confined: bool) -> Result<Self, Stop> {
        let mut disk = Self {
            scope: FileScope::unconfined(folder),
            display_prefix: PathBuf::new(),
            is_caller_confined: false,
        };

        if is_confined {
            let scope = FileScope::confined(folder, IfMissing::Create);
            disk.scope = scope.map_err(|cause| disk.cannot("make the folder", Path::new("."), cause))?;
            disk.is_caller_confined = true;
        }
        Ok(disk)
    }

    /// Returns `path` as messages and results show it to the caller.
    pub fn shown(&self, path: &Path) -> PathBuf {
        if self.display_prefix == Path::new(".") {
            path.into()
        } else {
            self.display_prefix.join(path)
        }
    }

    /// Returns the failure "cannot `verb` `path`", with its cause and a remedy.
    pub fn cannot(&self, verb: &str, path: &Path, cause: io::Error) -> Stop {
        let remedy = match cause.kind() {
            _ if is_escape(&cause) && self.is_caller_confined => "give a path within the host's files root",
            _ if is_escape(&cause) => "remove the link that leads out of its folder",
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space",
            ErrorKind::PermissionDenied => "check its permissions, and those of its folders",
            _ => "check the path",
        };

        let mut shown = self.shown(path);
        if shown.as_os_str().is_empty() {
            shown.push(".");
        }
        Stop::Failed(format!("cannot {verb} {} ({cause}); {remedy}", shown.display()))
    }

    /// Returns `path` with its links resolved: relative to the confining folder if there is one, and otherwise
    /// absolute.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf, Stop> {
        self.scope
            .resolve(path)
            .map_err(|cause| self.cannot("find", path, cause))
    }

    /// Returns a disk that is confined to the folder at `path`.
    pub fn enter(&self, path: &Path) -> Result<Self, Stop> {
        self.confine(path, IfMissing::Fail)
            .map_err(|cause| self.cannot("open the folder", path, cause))
    }

    /// Like [`Disk::enter`], but creates the folder if it does not exist.
    pub fn create_folder(&self, path: &Path) -> Result<Self, Stop> {
        self.confine(path, IfMissing::Create)
            .map_err(|cause| self.cannot("make the folder", path, cause))
    }

    fn confine(&self, path: &Path, if_missing: IfMissing) -> io::Result<Self> {
        Ok(Self {
            scope: self.scope.enter(path, if_missing)?,
            display_prefix: self.shown(path),
            is_caller_confined: self.is_caller_confined,
        })
    }

    /// Creates a folder unless it exists. If `model` is closed to other users, so is the new one.
    pub fn create_folder_like(&self, path: &Path, model: &Metadata) -> Result<(), Stop> {
        if self.is_folder(path)? {
            return Ok(());
        }

        self.scope
            .create_folder(path, Folder::is_private(model))
            .map_err(|cause| self.cannot("make the folder", path, cause))
    }

    /// Returns the metadata of what `path` leads to, or `None` if there is nothing.
    pub fn metadata(&self, path: &Path) -> Result<Option<Metadata>, Stop> {
        self.none_if_missing(path, self.scope.metadata(path))
    }

    /// Like [`Disk::metadata`], but does not follow a link at `path`.
    pub fn own_metadata(&self, path: &Path) -> Result<Option<Metadata>, Stop> {
        self.none_if_missing(path, self.scope.symlink_metadata(path))
    }

    fn none_if_missing(&self, path: &Path, metadata: io::Result<Metadata>) -> Result<Option<Metadata>, Stop> {
        match metadata {
            Ok(metadata) => Ok(Some(metadata)),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            Err(error) => Err(self.cannot("look at", path, error)),
        }
    }

    /// Whether `path` leads to a folder.
    pub fn is_folder(&self, path: &Path) -> Result<bool, Stop> {
        Ok(self.metadata(path)?.is_some_and(|metadata| metadata.is_dir()))
    }

    /// Opens a regular file for reading.
    pub fn open(&self, path: &Path) -> Result<File, Stop> {
        self.scope.open(path).map_err(|cause| self.cannot("read", path, cause))
    }

    /// Opens a regular file for reading and writing, and creates it if it does not exist.
    pub fn open_or_create(&self, path: &Path) -> Result<File, Stop> {
        self.scope
            .open_or_create(path)
            .map_err(|cause| self.cannot("write", path, cause))
    }

    /// Reads a file of at most `limit` bytes.
    pub fn read(&self, path: &Path, limit: usize) -> Result<Vec<u8>, Stop> {
        let file = self.open(path)?;
        let fits = file.metadata()?.len() <= limit as u64;
        let mut content = Vec::new();
        if fits {
            // The file may grow while it is read.
            file.take(limit as u64 + 1)
                .read_to_end(&mut content)
                .map_err(|cause| self.cannot("read", path, cause))?;
        }

        if !fits || content.len() > limit {
            fail!(
                "{} is larger than the limit of {} MiB; use a smaller file",
                self.shown(path).display(),
                limit >> 20
            );
        }
        Ok(content)
    }

    /// Reads a text file of at most `limit` bytes, in any Unicode encoding.
    pub fn read_text(&self, path: &Path, limit: usize) -> Result<String, Stop> {
        Ok(decode_text(&self.read(path, limit)?, &self.shown(path))?)
    }

    /// Fails if `path` ends in a separator, and so names a folder.
    pub fn require_file_name(&self, path: &Path) -> Result<(), Stop> {
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            fail!("{} names a folder; add the file's name", self.shown(path).display());
        }
        Ok(())
    }

    /// Creates a file, and the folders around it. Only when `fill` has succeeded does it replace an old file, whose
    /// permissions it gets.
    pub fn write<T>(&self, path: &Path, fill: impl FnOnce(&mut File) -> Result<T, Stop>) -> Result<T, Stop> {
        self.require_file_name(path)?;

        let unwritable = |cause| self.cannot("write", path, cause);
        let mut draft = self.scope.draft(path).map_err(unwritable)?;
        let value = fill(draft.file())?;
        draft.commit().map_err(unwritable)?;
        Ok(value)
    }

    /// Like [`Disk::write`], for a file that is made from `source`. If that is closed to other users, so is the new
    /// one.
    pub fn write_from<T>(
        &self,
        source: &Path,
        path: &Path,
        fill: impl FnOnce(&mut File) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let private_source = self.metadata(source)?.filter(Folder::is_private);
        self.write(path, |file| {
            if let Some(metadata) = private_source
                && let Ok(permissions) = metadata.permissions().into_std(file)
            {
                // Some file systems have no permissions.
                let _ = file.set_permissions(permissions);
            }
            fill(file)
        })
    }

    /// Like [`Disk::write`], with this content, which is flushed to the storage device.
    pub fn save(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.write(path, |file| self.write_and_sync(file, path, content))
    }

    /// Like [`Disk::write_from`], with this content, which is flushed to the storage device.
    pub fn save_from(&self, source: &Path, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.write_from(source, path, |file| self.write_and_sync(file, path, content))
    }

    fn write_and_sync(&self, file: &mut File, path: &Path, content: &[u8]) -> Result<(), Stop> {
        let unwritable = |cause| self.cannot("write", path, cause);
        file.write_all(content).map_err(unwritable)?;
        file.sync_data().map_err(unwritable)
    }

    /// Returns the target of the link at `path`.
    pub fn read_link(&self, path: &Path) -> Result<PathBuf, Stop> {
        self.scope
            .read_link(path)
            .map_err(|cause| self.cannot("read", path, cause))
    }

    /// Makes a link, in place of any file or link.
    pub fn link(&self, path: &Path, target: &Path) -> Result<(), Stop> {
        self.scope
            .link(path, target)
            .map_err(|cause| self.cannot("make the link", path, cause))
    }

    /// Removes a file or a link.
    pub fn remove(&self, path: &Path) -> Result<(), Stop> {
        self.scope
            .remove(path)
            .map_err(|cause| self.cannot("remove", path, cause))
    }

    /// Removes a folder with all that is in it.
    pub fn remove_tree(&self, path: &Path) -> Result<(), Stop> {
        self.scope
            .remove_tree(path)
            .map_err(|cause| self.cannot("remove", path, cause))
    }

    /// Renames `from`, in place of any file at `to`. Returns false if `to` is on another file system.
    pub fn rename(&self, from: &Path, to: &Path) -> Result<bool, Stop> {
        self.scope
            .create_parents(to)
            .map_err(|cause| self.cannot("write", to, cause))?;

        match self.scope.rename(from, to) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == ErrorKind::CrossesDevices => Ok(false),
            Err(error) => Err(self.cannot("rename", from, error)),
        }
    }

    /// Lists a folder, sorted by name.
    pub fn list(&self, path: &Path) -> Result<Vec<DirEntry>, Stop> {
        self.scope.list(path).map_err(|cause| self.cannot("list", path, cause))
    }

    /// Yields all that is below the folder where relative paths start, each folder before its content. Links are not
    /// followed. The walk can go on after an error.
    pub fn walk(&self) -> impl Iterator<Item = Result<DirEntry, Stop>> {
        let mut pending: Vec<DirEntry> = Vec::new();
        let mut folder_to_list = Some(PathBuf::new());
        std::iter::from_fn(move || {
            if let Some(folder) = folder_to_list.take() {
                match self.list(&folder) {
                    Ok(entries) => pending.extend(entries.into_iter().rev()),
                    Err(stop) => return Some(Err(stop)),
                }
            }

            let entry = pending.pop()?;
            if entry.metadata.is_dir() {
                folder_to_list = Some(entry.path.clone());
            }
            Some(Ok(entry))
        })
    }
}
