//! Chromium, or a browser that is built on it, with a line for its DevTools protocol.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::Program;
use crate::system::browser as system;

/// A browser that has been started. The line is a pair of pipes, as any user of the machine could reach a port.
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct Browser {
    pub program: Program,
    pub orders: Box<dyn Write + Send>,
    pub answers: Box<dyn Read + Send>,
    pub errors: std::process::ChildStderr,
}

impl Browser {
    /// One that is installed.
    pub fn find() -> Option<PathBuf> {
        system::places().into_iter().find(|path| Program::is_at(path))
    }

    /// Starts the one at `path`, which keeps its profile and its temporary files in `folder`.
    pub fn start(path: &Path, folder: &Path, flags: &[&str]) -> io::Result<Self> {
        let mut profile = OsString::from("--user-data-dir=");
        profile.push(folder);
        system::start(path, |command| {
            _ = command.args(flags).arg(profile).env("TMPDIR", folder)
        })
    }
}
