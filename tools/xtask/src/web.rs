//! The browser viewer's TypeScript. Only changing or checking it needs Node: its bundles are committed.

use std::fs;
use std::process::Command;

use crate::{binaries, debian, execute, root};

/// Runs ESLint, Prettier and tsc, and checks that the bundles are those that the source makes.
pub fn lint() -> Result<(), String> {
    run("lint")
}

pub fn test() -> Result<(), String> {
    run("test")
}

/// Formats the source, and makes the bundles anew.
pub fn bundle() -> Result<(), String> {
    run("format").and_then(|()| run("build"))
}

/// Microsoft's emulator of Azure's storage, beside the binaries.
pub fn install_azurite() -> Result<(), String> {
    let folder = binaries()?.with_file_name("azurite");
    if folder.join("node_modules/.bin/azurite-blob").exists() {
        return Ok(());
    }

    install_node()?;

    let quietly = ["--no-audit", "--no-fund", "--ignore-scripts", "--loglevel=error"];
    execute(
        Command::new("npm")
            .args(["install", "azurite@3.35.0"])
            .args(quietly)
            .arg("--prefix")
            .arg(folder),
    )
}

/// A Node from elsewhere is not to be replaced by Debian's older one.
fn install_node() -> Result<(), String> {
    Command::new("npm")
        .arg("--version")
        .output()
        .map(drop)
        .or_else(|_| debian::install(&[&["nodejs", "npm"]]))
}

fn run(script: &str) -> Result<(), String> {
    let folder = root().join("viewer/web");
    let npm = |arguments: &[&str]| execute(Command::new("npm").args(arguments).current_dir(&folder));
    install_node()?;

    let lock = folder.join("package-lock.json");
    let installed = folder.join("node_modules/.installed.json");
    if fs::read(&installed).ok() != fs::read(&lock).ok() {
        npm(&["ci", "--no-audit", "--no-fund", "--loglevel=error"])?;
        fs::copy(lock, installed).map_err(|error| error.to_string())?;
    }

    npm(&["run", "--silent", script])
}
