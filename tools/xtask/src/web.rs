//! Builds and checks the browser viewer's TypeScript. Its bundles are committed, so only these tasks need Node.

use std::fs;
use std::process::Command;

use crate::process::{Run, is_installed};
use crate::{cargo, debian};

const QUIET: [&str; 3] = ["--no-audit", "--no-fund", "--loglevel=error"];

/// Runs ESLint, Prettier and tsc, and checks that the bundles are those that the source makes.
pub fn lint() -> Result<(), String> {
    run_script("lint")
}

pub fn test() -> Result<(), String> {
    run_script("test")
}

/// Formats the source, and makes the bundles again.
pub fn bundle() -> Result<(), String> {
    run_script("format")?;
    run_script("build")
}

/// Installs Azurite, which is Microsoft's emulator of Azure's storage, in the target folder.
pub fn install_azurite() -> Result<(), String> {
    let folder = cargo::target_folder("azurite")?;
    if folder.join("node_modules/.bin/azurite-blob").exists() {
        return Ok(());
    }

    install_node()?;
    Command::new("npm")
        .args(["install", "azurite@3.35.0", "--ignore-scripts"])
        .args(QUIET)
        .arg("--prefix")
        .arg(folder)
        .run()
}

/// Debian's Node is installed only if there is none, so that it does not replace a newer one.
fn install_node() -> Result<(), String> {
    if is_installed("npm") {
        return Ok(());
    }
    debian::install(&[&["nodejs", "npm"]])
}

fn run_script(script: &str) -> Result<(), String> {
    let folder = cargo::root().join("viewer/web");
    install_node()?;

    let lock_file = folder.join("package-lock.json");
    let installed_lock_file = folder.join("node_modules/.installed.json");
    if fs::read(&installed_lock_file).ok() != fs::read(&lock_file).ok() {
        Command::new("npm").arg("ci").args(QUIET).current_dir(&folder).run()?;
        fs::copy(lock_file, installed_lock_file).map_err(|error| error.to_string())?;
    }

    Command::new("npm")
        .args(["run", "--silent", script])
        .current_dir(&folder)
        .run()
}
