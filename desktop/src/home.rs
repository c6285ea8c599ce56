//! Where Farhand keeps its files, and how it writes them.

use std::fs::{self, File};
use std::io::{self, Write};
use std::marker::PhantomData;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::text::{TextError, read_text};

const MAX_STORE: usize = 16 << 20;

/// `FARHAND_HOME`, or else the system's usual folders.
#[derive(Clone, Debug)]
pub struct Home {
    config: PathBuf,
    state: PathBuf,
    files: PathBuf,
}

/// Why something cannot be loaded or saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum StoreError {
    #[error("this user has no home folder; set FARHAND_HOME to a folder for Farhand's files")]
    NoHome,
    #[error(transparent)]
    Unreadable(#[from] TextError),
    #[error("{} is damaged ({cause}); restore it from a backup, or move it away to start afresh", path.display())]
    Damaged { path: PathBuf, cause: serde_json::Error },
    #[error("{} was written by a later release (format {version}); update Farhand", path.display())]
    TooNew { path: PathBuf, version: u32 },
    #[error("cannot write {} ({cause}); check the folder's permissions and free space, or set FARHAND_HOME", path.display())]
    Unwritable { path: PathBuf, cause: io::Error },
}

impl Home {
    /// Finds the folders, without making them.
    pub fn find() -> Result<Self, StoreError> {
        if let Some(folder) = std::env::var_os("FARHAND_HOME").filter(|folder| !folder.is_empty()) {
            return Ok(Self::at(folder.into()));
        }
        let downloads = dirs::download_dir().or_else(|| Some(dirs::home_dir()?.join("Downloads")));
        let folder = |parent: Option<PathBuf>, name| parent.map(|parent| parent.join(name)).ok_or(StoreError::NoHome);
        Ok(Self {
            config: folder(dirs::config_dir(), "farhand")?,
            state: folder(dirs::data_local_dir(), "farhand")?,
            files: folder(downloads, "Farhand")?,
        })
    }

    /// Everything under one folder.
    pub fn at(folder: PathBuf) -> Self {
        Self { config: folder.clone(), files: folder.join("files"), state: folder }
    }

    /// The file of settings that people write.
    pub fn config_file(&self) -> PathBuf {
        self.config.join("config.toml")
    }

    /// The files root of a host that is not given one.
    pub fn default_files_root(&self) -> &Path {
        &self.files
    }

    /// The folder that plugins are dropped into.
    pub fn plugins_folder(&self) -> PathBuf {
        self.config.join("plugins")
    }

    /// The path of a state file that is no [`Store`], such as a database. If it is not there it is made: empty, and
    /// readable by its owner alone.
    pub fn private_file(&self, name: &str) -> Result<PathBuf, StoreError> {
        let path = self.state.join(name);
        let made = fs::create_dir_all(path.parent().unwrap_or(&self.state))
            .and_then(|()| File::options().append(true).create(true).mode(0o600).open(&path));
        made.map(|_| path.clone()).map_err(|cause| StoreError::Unwritable { path, cause })
    }

    pub(crate) fn run_folder(&self) -> PathBuf {
        self.state.join("run")
    }

    /// The state file of this name, whose format is at `version`.
    pub fn store<T>(&self, name: &str, version: u32) -> Store<T> {
        Store { folder: self.state.clone(), path: self.state.join(name), version, content: PhantomData }
    }
}

/// A JSON file with a format version, readable by its owner alone. It is replaced whole or not at all.
pub struct Store<T> {
    folder: PathBuf,
    path: PathBuf,
    version: u32,
    content: PhantomData<T>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl<T: Serialize + DeserializeOwned> Store<T> {
    /// Where the file is, or would be.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What the file holds; `None` if there is no file.
    pub fn load(&self) -> Result<Option<T>, StoreError> {
        let text = match read_text(&self.path, MAX_STORE) {
            Err(error) if error.is_missing() => return Ok(None),
            text => text?,
        };
        let damaged = |cause| StoreError::Damaged { path: self.path.clone(), cause };
        let Versioned { version, content: () } = serde_json::from_str(&text).map_err(damaged)?;
        if version > self.version {
            return Err(StoreError::TooNew { path: self.path.clone(), version });
        }
        serde_json::from_str(&text).map(Some).map_err(damaged)
    }

    /// What the file holds. If there is none, it is made, by this process or by one that is quicker.
    pub fn load_or_create(&self, make: impl FnOnce() -> T) -> Result<T, StoreError> {
        self.load()?.map_or_else(|| self.update(|raced| raced.unwrap_or_else(make)), Ok)
    }

    /// Saves and returns what `change` makes of the content, while other processes wait their turn.
    pub fn update(&self, change: impl FnOnce(Option<T>) -> T) -> Result<T, StoreError> {
        let unwritable = |cause| StoreError::Unwritable { path: self.path.clone(), cause };
        let _lock = self.lock().map_err(unwritable)?;
        let content = change(self.load()?);
        self.save(&content).map_err(unwritable)?;
        Ok(content)
    }

    fn lock(&self) -> io::Result<File> {
        fs::create_dir_all(&self.folder)?;
        let file = File::create(self.folder.join(".lock"))?;
        file.lock()?;
        Ok(file)
    }

    fn save(&self, content: &T) -> io::Result<()> {
        // A temporary file is private from its first moment.
        let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
        let text = serde_json::to_string_pretty(&Versioned { version: self.version, content })?;
        writeln!(file, "{text}")?;
        file.as_file().sync_all()?;
        file.persist(&self.path)?;
        Ok(())
    }
}
