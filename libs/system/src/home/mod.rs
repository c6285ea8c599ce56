//! Where Farhand keeps its files, and how it writes them.

mod store;
mod turn;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

pub use store::Store;
pub use turn::{Turn, write_private};

use crate::system::files;
use crate::text::TextError;

const CONFIG: &str = "config.toml";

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
    /// Finds the folders, without making them. A [`Turn::replace`] that was cut short there is undone.
    pub fn find() -> Result<Self, StoreError> {
        let home = Self::locate()?;
        home.settle().map(|()| home)
    }

    fn locate() -> Result<Self, StoreError> {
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
        Self {
            config: folder.clone(),
            files: folder.join("files"),
            state: folder,
        }
    }

    /// The file of settings that people write.
    pub fn config_file(&self) -> PathBuf {
        self.config.join(CONFIG)
    }

    /// The path of `config.toml`, or of the state file of this name.
    pub fn file(&self, name: &str) -> PathBuf {
        if name == CONFIG {
            self.config_file()
        } else {
            self.state.join(name)
        }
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
            .and_then(|()| files::private_file().append(true).create(true).open(&path));
        made.map(|_| path.clone()).map_err(unwritable(&path))
    }

    pub(crate) fn run_folder(&self) -> PathBuf {
        self.state.join("run")
    }
}

/// How many more bytes this user can write on the disk that has `folder`.
pub fn free_space(folder: &Path) -> io::Result<u64> {
    files::free_space(folder)
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| StoreError::Unwritable {
        path: path.into(),
        cause,
    }
}
