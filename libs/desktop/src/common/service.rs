//! What the systems' ways of starting the host by itself have in common.

use std::io::{self, ErrorKind};
use std::path::Path;

/// How a service starts.
#[derive(Default)]
#[non_exhaustive]
pub struct ServiceConfig {
    /// The program's path, and its arguments.
    pub words: Vec<String>,
    /// Kept where only the service's owner can read them.
    pub variables: Vec<(String, String)>,
    /// The account that a service of the machine's runs as.
    pub account: Option<String>,
}

pub fn unwritable(path: &Path, cause: io::Error) -> io::Error {
    let remedy = if cause.kind() == ErrorKind::PermissionDenied {
        "run this as root"
    } else {
        "check the disk"
    };
    io::Error::other(format!("cannot write {} ({cause}); {remedy}", path.display()))
}

/// Makes its folder too. Only the owner can read it.
#[cfg(unix)]
pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
    let written = std::fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| farhand_system::write_private(path, content));
    written.map_err(|cause| unwritable(path, cause))
}
