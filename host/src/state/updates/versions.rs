//! The folder that holds updated programs, and says which of them is to run.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use farhand_desktop::seat::updater;
use farhand_fleet::Digest;
use farhand_system::Home;
use serde::{Deserialize, Serialize};

const PROGRAM: &str = "farhand-host";
const MAX_UNPACKED_BYTES: u64 = 2 << 30;

#[derive(Clone)]
pub struct Versions {
    folder: PathBuf,
    /// For the system service: a file that names the version on trial. No boot finds it there.
    trial_file: Option<PathBuf>,
}

/// The content of `versions.json`. The installed program reads it however old that is, so fields can only be added.
#[derive(Serialize, Deserialize)]
struct Choice {
    installed: InstalledProgram,
    current: Option<Digest>,
    verdict: Option<Verdict>,
}

/// The program that was installed when the first update came. Installing another takes its updates out of use.
#[derive(PartialEq, Serialize, Deserialize)]
struct InstalledProgram {
    path: PathBuf,
    size: u64,
    modified: SystemTime,
}

/// How the last trial has ended.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verdict {
    pub trial: String,
    pub failure: Option<String>,
}

impl InstalledProgram {
    fn running() -> io::Result<Self> {
        let path = std::env::current_exe()?;
        let file = path.metadata()?;
        Ok(Self {
            size: file.len(),
            modified: file.modified()?,
            path,
        })
    }
}

impl Versions {
    pub fn of_user(home: &Home) -> Self {
        Self {
            folder: home.file("versions"),
            trial_file: None,
        }
    }

    pub fn of_system() -> Self {
        Self {
            folder: updater::FOLDER.into(),
            trial_file: Some(Path::new(updater::RUN_FOLDER).join("trial")),
        }
    }

    pub fn program(&self, package: Digest) -> PathBuf {
        self.folder.join(package.to_string()).join(PROGRAM)
    }

    /// The package that this process comes from, unless it is the installed program.
    pub fn running(&self) -> Option<Digest> {
        let path = std::env::current_exe().ok()?;
        path.parent()?.file_name()?.to_str()?.parse().ok()
    }

    fn load(&self) -> Option<Choice> {
        serde_json::from_slice(&fs::read(self.folder.join("versions.json")).ok()?).ok()
    }

    /// The choice, if it is about the program that this process is or has come from.
    fn load_own(&self) -> Option<Choice> {
        let is_own = |choice: &Choice| {
            self.running().is_some() || InstalledProgram::running().is_ok_and(|it| it == choice.installed)
        };
        self.load().filter(is_own)
    }

    pub fn current(&self) -> Option<Digest> {
        self.load_own()?.current
    }

    pub fn verdict(&self) -> Option<Verdict> {
        self.load()?.verdict
    }

    pub fn installed_path(&self) -> Option<PathBuf> {
        Some(self.load_own()?.installed.path)
    }

    /// The program to which the installed one must pass its start on, if any.
    pub fn successor(&self) -> Option<PathBuf> {
        let choice = self.load_own().filter(|_| self.running().is_none())?;
        let trial = self.trial_file.as_ref().and_then(|path| fs::read_to_string(path).ok());
        let package = trial.and_then(|name| name.parse().ok()).or(choice.current)?;
        Some(self.program(package))
    }

    /// Has the system service start `package` from now on, until the machine boots or this is called with `None`.
    pub fn put_on_trial(&self, package: Option<Digest>) -> io::Result<()> {
        let name = package.map(|package| package.to_string()).unwrap_or_default();
        self.trial_file.as_ref().map_or(Ok(()), |path| fs::write(path, name))
    }

    /// Unpacks a package whose hash has been checked, and deletes all versions but that and the current one.
    pub fn unpack(&self, package: Digest, bytes: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        self.change(|_| {})?;
        if self.current() == Some(package) {
            return Ok(());
        }
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            let version = entry.file_name().to_str().and_then(|name| name.parse::<Digest>().ok());
            if version.is_some() && version != self.current() {
                fs::remove_dir_all(entry.path())?;
            }
        }

        let folder = self.folder.join(package.to_string());
        fs::create_dir(&folder)?;
        let mut archive = tar::Archive::new(zstd::Decoder::new(bytes)?.take(MAX_UNPACKED_BYTES));
        archive.set_mask(0o022);
        for entry in archive.entries()? {
            let mut entry = entry?;
            let name = entry.path()?.file_name().map(ToOwned::to_owned);
            let name = name.filter(|_| entry.header().entry_type().is_file());
            let path = folder.join(name.ok_or(io::Error::other("the package has something that is no file"))?);
            entry.unpack(&path)?;
            File::open(path)?.sync_all()?;
        }
        File::open(folder)?.sync_all()
    }

    /// Records how the trial of `package` has ended, and keeps that version if the trial has not failed.
    pub fn conclude(&self, package: Digest, verdict: Verdict) -> io::Result<()> {
        self.change(|choice| {
            if verdict.failure.is_none() {
                choice.current = Some(package);
            }
            choice.verdict = Some(verdict);
        })
    }

    /// Every user's programs read the system service's file, so it is not private as a store would be.
    fn change(&self, change: impl FnOnce(&mut Choice)) -> io::Result<()> {
        let mut choice = match self.load_own() {
            Some(choice) => choice,
            None => Choice {
                installed: InstalledProgram::running()?,
                current: None,
                verdict: None,
            },
        };
        change(&mut choice);

        fs::create_dir_all(&self.folder)?;
        let draft = self.folder.join("versions.json.new");
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec_pretty(&choice)?)?;
        file.sync_all()?;
        fs::rename(draft, self.folder.join("versions.json"))?;
        File::open(&self.folder)?.sync_all()
    }
}
