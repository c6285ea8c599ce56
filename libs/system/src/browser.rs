//! Starts Chromium, or a browser that is built on it, with a connection for the DevTools protocol.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::{Program, os};

/// A running browser. DevTools messages go through a pair of pipes, because any local user could connect to a port.
#[non_exhaustive]
pub struct Browser {
    /// The browser's process. Dropping it kills the browser.
    pub program: Program,
    /// The pipe that carries DevTools requests to the browser.
    pub orders: Box<dyn Write + Send>,
    /// The pipe that carries DevTools responses and events from the browser.
    pub answers: Box<dyn Read + Send>,
    /// The browser's standard error.
    pub errors: std::process::ChildStderr,
}

impl Browser {
    /// The path of an installed browser.
    pub fn find() -> Option<PathBuf> {
        let mut candidates = os::browser::candidates().into_iter();
        candidates.find(|path| Program::is_at(path))
    }

    /// Starts the browser at `path`. It keeps its profile and its temporary files in `folder`.
    pub fn start(path: &Path, folder: &Path, flags: &[&str]) -> io::Result<Self> {
        let mut profile = OsString::from("--user-data-dir=");
        profile.push(folder);

        let (mut command, pipes) = os::browser::command(path)?;
        command.args(flags).arg(profile).env("TMPDIR", folder);

        let (program, stdin, stdout, errors) = Program::start(command)?;
        let (requests, responses) = pipes.into_own_ends(stdin, stdout);
        Ok(Self {
            program,
            orders: Box::new(requests),
            answers: Box::new(responses),
            errors,
        })
    }
}
