//! The folders in which Farhand keeps its settings and state, and safe ways to write files there.

mod atomic;
mod lock;
mod store;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

pub use atomic::write_private;
pub use lock::HomeLock;
pub use store::Store;

use crate::os::files;
use crate::text::TextError;

const CONFIG_FILE: &str = "config.toml";

/// The folders for Farhand's own files: `FARHAND_HOME` if that is set, or else the system's usual ones.
#[derive(Clone, Debug)]
pub struct Home {
    config: PathBuf,
    state: PathBuf,
    files: PathBuf,
}

/// Why a file in the home cannot be loaded or saved.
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
    /// Finds the folders, without creating them. An interrupted [`HomeLock::replace`] is rolled back.
    pub fn find() -> Result<Self, StoreError> {
        let home = Self::locate()?;
        home.recover()?;
        Ok(home)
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

    /// A home that keeps everything under one folder.
    pub fn at(folder: PathBuf) -> Self {
        Self {
            config: folder.clone(),
            files: folder.join("files"),
            state: folder,
        }
    }

    /// The path of `config.toml`, the settings file that people edit.
    pub fn config_file(&self) -> PathBuf {
        self.config.join(CONFIG_FILE)
    }

    /// The path of `config.toml`, or of the state file of this name.
    pub fn file(&self, name: &str) -> PathBuf {
        if name == CONFIG_FILE {
            self.config_file()
        } else {
            self.state.join(name)
        }
    }

    /// The files root that a host uses unless it is given another.
    pub fn default_files_root(&self) -> &Path {
        &self.files
    }

    /// The folder from which plugins are loaded.
    pub fn plugins_folder(&self) -> PathBuf {
        self.config.join("plugins")
    }

    /// The path of a state file that is not a [`Store`], such as a database. A missing file is created empty, and
    /// readable only by its owner.
    pub fn private_file(&self, name: &str) -> Result<PathBuf, StoreError> {
        let path = self.state.join(name);
        let folder = path.parent().unwrap_or(&self.state);
        fs::create_dir_all(folder).map_err(unwritable(&path))?;

        let mut options = files::private_file_options();
        options.append(true).create(true);
        options.open(&path).map_err(unwritable(&path))?;
        Ok(path)
    }

    /// The folder of the control socket.
    pub(crate) fn run_folder(&self) -> PathBuf {
        self.state.join("run")
    }
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| StoreError::Unwritable {
        path: path.into(),
        cause,
    }
}
