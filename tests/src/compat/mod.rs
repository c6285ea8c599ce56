//! What worked with a release still works: its flags, routes, plan commands, stored files and wire formats.
//!
//! `tests/released` has a folder for each release, which that release's own programs wrote. Nobody edits those files.
//! The tests in `peers` and `record` need a release's programs, so only `cargo xtask compat` runs them.

mod peers;
mod record;
mod stores;
mod surface;
mod wire;

use std::path::{Path, PathBuf};

use crate::rig::*;

fn released_folder() -> PathBuf {
    repository_path("tests/released").into()
}

/// The folder of each release's fixtures.
fn releases() -> Vec<PathBuf> {
    let entries = released_folder().read_dir().unwrap();
    let folders: Vec<_> = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();

    assert!(!folders.is_empty(), "no release is recorded");
    folders
}

/// A user who has the release's programs, and not today's.
fn released_user() -> User {
    let binaries = std::env::var_os("FARHAND_RELEASE_BINARIES").expect("run this with `cargo xtask compat peers`");
    User::with_binaries(binaries.into())
}

/// Copies what is in the folder `from` into the folder `to`.
fn copy_folder(from: &Path, to: &Path) {
    let mut copy = std::process::Command::new("cp");
    copy.arg("-R").arg(from.join(".")).arg(to);

    Process::start(&mut copy).finish().succeeded();
}
