//! What a host keeps while its fleet updates it.
//!
//! An update never changes the installed program. Its programs get a folder of their own in [`Versions`], and the
//! installed program passes each start on to the version that has been kept last. A version is kept, by renaming one
//! file, only after it has been healthy on trial. So a loss of power at any time leaves a program that is known to work.

mod backup;
mod versions;

use std::fs;
use std::io;
use std::path::PathBuf;

use farhand_fleet::{Bundle, Digest, UpdateReport};
use farhand_system::{Home, Store, write_private};
use serde::{Deserialize, Serialize};
pub use versions::{Verdict, Versions};

/// The last update that this host has begun.
#[derive(Clone, Serialize, Deserialize)]
pub struct Attempt {
    pub fleet: Digest,
    pub package: Digest,
    #[serde(flatten)]
    pub report: UpdateReport,
    /// Names the latest trial.
    pub trial: String,
    /// How many trials have been begun.
    pub tries: u32,
}

/// Asks for the trial of the package that is in the [`Inbox`].
#[derive(Clone, Serialize, Deserialize)]
pub struct TrialRequest {
    /// The trial's name. Without one, the request only passes the policy on.
    pub trial: String,
    pub package: Digest,
    /// The policy that names the package.
    pub bundle: Bundle,
}

/// The folder through which a host and the process that runs a trial talk.
#[derive(Clone)]
pub struct Inbox(pub PathBuf);

impl Inbox {
    pub fn of(home: &Home) -> Self {
        Self(home.file("updates"))
    }

    pub fn package(&self) -> PathBuf {
        self.0.join("package")
    }

    /// A [`TrialRequest`] for the system service's updater.
    pub fn request(&self) -> PathBuf {
        self.0.join("request")
    }

    /// The host that is on trial writes the trial's name here once it is healthy.
    pub fn health(&self) -> PathBuf {
        self.0.join("healthy")
    }

    pub fn write(&self, path: &std::path::Path, content: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        write_private(path, content)
    }
}

pub fn attempt_store(home: &Home) -> Store<Attempt> {
    home.store("fleet-update.json", 1)
}

pub use backup::{back_up_stores, delete_backup, restore_migrated_stores};
