//! The files that a caller may touch. Every error names the path, its cause and a remedy.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::ambient_authority;
use cap_std::fs::{Dir, Metadata, OpenOptions};
use farhand_actions::Stop;
use farhand_desktop::{Folder, decode_text, path_bytes};

use crate::fail;

/// Either the whole machine, or one folder out of which neither `..`, an absolute path nor a link leads.
#[derive(Clone)]
pub struct Disk {
    /// Where relative paths start.
    base: PathBuf,
    root: Option<Arc<Dir>>,
    /// What stands before a path when it is shown.
    prefix: PathBuf,
    is_remote: bool,
}

/// Something that a walk has come upon. A link is not followed.
pub struct DirEntry {
    /// From where the walk began.
    pub path: PathBuf,
    /// Its kind, size and times.
    pub metadata: Metadata,
}

impl DirEntry {
    /// Its path with forward slashes.
    pub fn name(&self) -> String {
        self.path
            .iter()
            .map(|part| part.to_string_lossy())
            .collect::<Vec<_>>()
            .join("/")
    }
}

fn or_here(path: &Path) -> &Path {
    if path.as_os_str().is_empty() {
        Path::new(".")
    } else {
        path
    }
}

impl Disk {
    /// Relative paths start at `folder`.
    pub fn new(folder: &Path, is_confined: bool) -> Result<Self, Stop> {
        let free = Self {
            base: folder.into(),
            root: None,
            prefix: PathBuf::new(),
            is_remote: false,
        };

        if !is_confined {
            return Ok(free);
        }

        Ok(Self {
            root: free.create_folder(".".as_ref())?.root,
            is_remote: true,
            ..free
        })
    }

    /// How a path is told to the caller.
    pub fn shown(&self, path: &Path) -> PathBuf {
        if self.prefix == Path::new(".") {
            path.into()
        } else {
            self.prefix.join(path)
        }
    }

    /// The failure to `verb` a path.
    pub fn cannot(&self, verb: &str, path: &Path, cause: io::Error) -> Stop {
        let leads_out = cause.to_string().contains("led outside");
        let remedy = match cause.kind() {
            _ if leads_out && self.is_remote => "give a path within the host's files root",
            _ if leads_out => "remove the link that leads out of its folder",
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space",
            ErrorKind::PermissionDenied => "check its permissions, and those of its folders",
            _ => "check the path",
        };

        Stop::Failed(format!(
            "cannot {verb} {} ({cause}); {remedy}",
            or_here(&self.shown(path)).display()
        ))
    }

    fn inner<'p>(&self, path: &'p Path) -> &'p Path {
        or_here(if path.is_absolute() {
            path.strip_prefix(&self.base).unwrap_or(path)
        } else {
            path
        })
    }

    fn open_folder(&self, path: &Path, creates: bool) -> io::Result<Dir> {
        let inner = self.inner(path);
        let whole = self.base.join(or_here(path)).components().collect::<PathBuf>();
        let open = || match &self.root {
            Some(root) => root.open_dir(inner),
            None => Dir::open_ambient_dir(&whole, ambient_authority()),
        };
        match (open(), &self.root) {
            (Err(error), _) if !creates || error.kind() != ErrorKind::NotFound => Err(error),
            (Err(_), Some(root)) => root.create_dir_all(inner).and_then(|()| open()),
            (Err(_), None) => std::fs::create_dir_all(&whole).and_then(|()| open()),
            (opened, _) => opened,
        }
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        match &self.root {
            Some(root) => root.canonicalize(self.inner(path)),
            None => self.base.join(path).canonicalize(),
        }
    }

    /// The folder that has `path`, and its name there.
    fn locate(&self, path: &Path, creates: bool) -> io::Result<(Dir, OsString)> {
        let path = if self.root.is_some() { self.inner(path) } else { path };
        match path.parent().zip(path.file_name()) {
            Some((parent, name)) => Ok((self.open_folder(parent, creates)?, name.into())),
            None => Err(io::Error::new(ErrorKind::InvalidInput, "the path ends in no name")),
        }
    }

    /// The same for what `path` leads to.
    fn follow(&self, path: &Path, creates: bool) -> io::Result<(Dir, OsString)> {
        match self.canonical(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => self.locate(path, creates),
            found => self.locate(&found?, creates),
        }
    }

    /// What `path` leads to, with no link in it: absolute, or within the folder that confines it.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf, Stop> {
        self.canonical(path).map_err(|cause| self.cannot("find", path, cause))
    }

    /// The folder at `path`, as a disk that nothing leads out of.
    pub fn enter(&self, path: &Path) -> Result<Self, Stop> {
        self.confine(path, false)
            .map_err(|cause| self.cannot("open the folder", path, cause))
    }

    /// The same, made if it is not there.
    pub fn create_folder(&self, path: &Path) -> Result<Self, Stop> {
        self.confine(path, true)
            .map_err(|cause| self.cannot("make the folder", path, cause))
    }

    /// Makes a folder unless it is there. If `model` is closed to other users, so is the new one.
    pub fn create_folder_like(&self, path: &Path, model: &Metadata) -> Result<(), Stop> {
        let create = |(parent, name): (Dir, OsString)| {
            let parent = Folder::from(parent.into_std_file());
            let create = if Folder::is_private(model) {
                Folder::create_private_child
            } else {
                Folder::create_child
            };
            create(&parent, name.as_encoded_bytes()).map(drop)
        };

        if self.is_folder(path)? {
            return Ok(());
        }

        self.locate(path, true)
            .and_then(create)
            .map_err(|cause| self.cannot("make the folder", path, cause))
    }

    fn confine(&self, path: &Path, creates: bool) -> io::Result<Self> {
        let root = Some(Arc::new(self.open_folder(path, creates)?));
        Ok(Self {
            base: PathBuf::new(),
            root,
            prefix: self.shown(path),
            is_remote: self.is_remote,
        })
    }

    fn unless_missing(&self, path: &Path, found: io::Result<Metadata>) -> Result<Option<Metadata>, Stop> {
        match found {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            found => found.map(Some).map_err(|cause| self.cannot("look at", path, cause)),
        }
    }

    /// Of what `path` leads to; `None` if there is nothing.
    pub fn metadata(&self, path: &Path) -> Result<Option<Metadata>, Stop> {
        let found = match &self.root {
            Some(root) => root.metadata(self.inner(path)),
            None => self.base.join(path).metadata().map(Metadata::from_just_metadata),
        };
        self.unless_missing(path, found)
    }

    /// The same, but of a link itself.
    pub fn own_metadata(&self, path: &Path) -> Result<Option<Metadata>, Stop> {
        self.unless_missing(
            path,
            self.locate(path, false)
                .and_then(|(folder, name)| folder.symlink_metadata(name)),
        )
    }

    /// Whether `path` leads to a folder.
    pub fn is_folder(&self, path: &Path) -> Result<bool, Stop> {
        Ok(self.metadata(path)?.is_some_and(|it| it.is_dir()))
    }

    fn open_with(&self, path: &Path, options: &mut OpenOptions, creates: bool) -> io::Result<File> {
        let (folder, name) = self.follow(path, creates)?;
        // Opening a named pipe would otherwise wait for its other end.
        let file = folder
            .open_with(name, options.follow(FollowSymlinks::No).nonblock(true))?
            .into_std();
        if file.metadata()?.is_file() {
            Ok(file)
        } else {
            Err(io::Error::other("it is no plain file"))
        }
    }

    /// A plain file, for reading.
    pub fn open(&self, path: &Path) -> Result<File, Stop> {
        self.open_with(path, OpenOptions::new().read(true), false)
            .map_err(|cause| self.cannot("read", path, cause))
    }

    /// A plain file, for reading and writing. It is made if it is not there.
    pub fn reopen(&self, path: &Path) -> Result<File, Stop> {
        self.open_with(path, OpenOptions::new().read(true).write(true).create(true), true)
            .map_err(|cause| self.cannot("write", path, cause))
    }

    /// The content of a file of at most `limit` bytes.
    pub fn read(&self, path: &Path, limit: usize) -> Result<Vec<u8>, Stop> {
        let file = self.open(path)?;
        let mut content = Vec::new();
        let fits = file.metadata()?.len() <= limit as u64;
        if fits {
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

    /// The same as text, however it was saved.
    pub fn read_text(&self, path: &Path, limit: usize) -> Result<String, Stop> {
        Ok(decode_text(&self.read(path, limit)?, &self.shown(path))?)
    }

    /// Fails for a path that is written as a folder's.
    pub fn require_file_name(&self, path: &Path) -> Result<(), Stop> {
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            fail!("{} names a folder; add the file's name", self.shown(path).display());
        }
        Ok(())
    }

    /// Makes a file, and the folders around it. It takes the place of an old one, whose permissions it gets, only when
    /// `fill` has succeeded.
    pub fn write<T>(&self, path: &Path, fill: impl FnOnce(&mut File) -> Result<T, Stop>) -> Result<T, Stop> {
        self.require_file_name(path)?;

        let unwritable = |cause| self.cannot("write", path, cause);
        let (folder, name) = self.follow(path, true).map_err(unwritable)?;
        let old = folder.symlink_metadata(&name).ok().filter(|it| !it.is_symlink());
        if old.as_ref().is_some_and(|it| !it.is_file()) {
            return Err(unwritable(io::Error::other("something is there that is no plain file")));
        }

        let draft = format!(".farhand-{:016x}", fastrand::u64(..));
        let file = folder.open_with(&draft, OpenOptions::new().read(true).write(true).create_new(true));
        let file = file.map_err(unwritable)?;

        // Some file systems have no permissions.
        let _ = old.map(|old| file.set_permissions(old.permissions()));
        let written = fill(&mut file.into_std())
            .and_then(|made| folder.rename(&draft, &folder, &name).map(|()| made).map_err(unwritable));
        written.inspect_err(|_| drop(folder.remove_file(&draft)))
    }

    /// The same, for what is made from the file `source`. If that is closed to other users, so is the new one.
    pub fn write_from<T>(
        &self,
        source: &Path,
        path: &Path,
        fill: impl FnOnce(&mut File) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let model = self.metadata(source)?.filter(Folder::is_private);
        self.write(path, |file| {
            // Some file systems have no permissions.
            let _ = model.map(|it| {
                it.permissions()
                    .into_std(file)
                    .and_then(|own| file.set_permissions(own))
            });
            fill(file)
        })
    }

    /// As `write`, with this content.
    pub fn save(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.write(path, |file| self.store(file, path, content))
    }

    /// As `write_from`, with this content.
    pub fn save_from(&self, source: &Path, path: &Path, content: &[u8]) -> Result<(), Stop> {
        self.write_from(source, path, |file| self.store(file, path, content))
    }

    fn store(&self, file: &mut File, path: &Path, content: &[u8]) -> Result<(), Stop> {
        let stored = io::Write::write_all(file, content).and_then(|()| file.sync_data());
        stored.map_err(|cause| self.cannot("write", path, cause))
    }

    /// Where a link points.
    pub fn read_link(&self, path: &Path) -> Result<PathBuf, Stop> {
        let target = self
            .locate(path, false)
            .and_then(|(folder, name)| folder.read_link_contents(name));
        target.map_err(|cause| self.cannot("read", path, cause))
    }

    /// Makes a link, in place of any file or link.
    pub fn link(&self, path: &Path, target: &Path) -> Result<(), Stop> {
        let link = |(folder, name): (Dir, OsString)| {
            let folder = Folder::from(folder.into_std_file());
            let draft = format!(".farhand-{:016x}", fastrand::u64(..));
            folder.link_anywhere(draft.as_bytes(), path_bytes(target))?;
            folder
                .replace(draft.as_bytes(), name.as_encoded_bytes())
                .inspect_err(|_| drop(folder.remove(draft.as_bytes())))
        };

        self.locate(path, true)
            .and_then(link)
            .map_err(|cause| self.cannot("make the link", path, cause))
    }

    /// Removes a file or a link.
    pub fn remove(&self, path: &Path) -> Result<(), Stop> {
        let removed = self
            .locate(path, false)
            .and_then(|(folder, name)| folder.remove_file_or_symlink(name));
        removed.map_err(|cause| self.cannot("remove", path, cause))
    }

    /// Removes a folder with all that is in it.
    pub fn remove_tree(&self, path: &Path) -> Result<(), Stop> {
        let removed = self
            .locate(path, false)
            .and_then(|(folder, name)| folder.remove_dir_all(name));
        removed.map_err(|cause| self.cannot("remove", path, cause))
    }

    /// In place of any file that has the new name. Returns false if that is on another file system.
    pub fn rename(&self, from: &Path, to: &Path) -> Result<bool, Stop> {
        let (target, new) = self.locate(to, true).map_err(|cause| self.cannot("write", to, cause))?;
        match self
            .locate(from, false)
            .and_then(|(folder, name)| folder.rename(name, &target, new))
        {
            Err(error) if error.kind() == ErrorKind::CrossesDevices => Ok(false),
            renamed => renamed
                .map(|()| true)
                .map_err(|cause| self.cannot("rename", from, cause)),
        }
    }

    /// What is in a folder, by name.
    pub fn list(&self, path: &Path) -> Result<Vec<DirEntry>, Stop> {
        let list = || -> io::Result<Vec<DirEntry>> {
            let folder = self.open_folder(path, false)?;
            let mut all = Vec::new();
            for entry in folder.entries()? {
                let name = entry?.file_name();
                match folder.symlink_metadata(&name) {
                    Err(gone) if gone.kind() == ErrorKind::NotFound => {}
                    metadata => all.push(DirEntry {
                        path: path.join(name),
                        metadata: metadata?,
                    }),
                }
            }

            all.sort_by(|a, b| a.path.cmp(&b.path));
            Ok(all)
        };

        list().map_err(|cause| self.cannot("list", path, cause))
    }

    /// All below where relative paths start, each folder before what is in it. It can go on after an error.
    pub fn walk(&self) -> impl Iterator<Item = Result<DirEntry, Stop>> {
        let mut stack = Vec::new();
        let mut folder = Some(PathBuf::new());
        std::iter::from_fn(move || {
            match folder.take().map(|folder| self.list(&folder)) {
                Some(Ok(within)) => stack.extend(within.into_iter().rev()),
                Some(Err(stop)) => return Some(Err(stop)),
                None => {}
            }

            let next: DirEntry = stack.pop()?;
            folder = next.metadata.is_dir().then(|| next.path.clone());
            Some(Ok(next))
        })
    }
}
