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

/// Installs two servers for the tests in the target folder: Microsoft's emulator of Azure's storage, and an OpenID
/// Connect provider.
pub fn install_servers() -> Result<(), String> {
    install_package("azurite", "3.35.0")?;
    install_package("oidc-provider", "9.16.1")
}

fn install_package(name: &str, version: &str) -> Result<(), String> {
    let folder = cargo::target_folder(name)?;
    if folder.join("node_modules/.package-lock.json").exists() {
        return Ok(());
    }

    install_node()?;
    Command::new("npm")
        .args(["install", &format!("{name}@{version}"), "--ignore-scripts"])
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
