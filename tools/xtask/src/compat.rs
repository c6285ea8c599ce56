//! `cargo xtask compat`: checks that what worked with a release still works.
//!
//! A release is a commit with a folder in `tests/released` and a listing in `tools/compat/listings`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::Run;
use crate::{cargo, debian, python};

/// Tells the tests in `tests/src/compat` where a release's programs are.
const BINARIES_VARIABLE: &str = "FARHAND_RELEASE_BINARIES";
const COMMIT_VARIABLE: &str = "FARHAND_RELEASE";

/// Checks today's code against what was recorded from each release. It needs neither git nor the releases' programs.
pub fn check() -> Result<(), String> {
    debian::install(&[debian::BUILD])?;

    // The listings are a crate of the workspace. Checking it first shows a broken API without a whole build.
    let api = cargo::command("clippy")
        .args(cargo::WORKSPACE)
        .arg("--all-targets")
        .run();
    api.map_err(|reason| {
        format!("{reason}; an error in tools/compat/listings means that a released item has changed")
    })?;

    cargo::build()?;
    cargo::test().args(["--lib", "--", "compat::", "vector"]).run()
}

/// Connects each release's real programs to today's, in both directions.
pub fn check_peers() -> Result<(), String> {
    debian::install(&[debian::BUILD, debian::VIEWER, debian::VIRTUAL, debian::TEST])?;
    cargo::build()?;

    for commit in releases()? {
        run_with_release(&commit, "compat::peers::")?;
    }
    Ok(())
}

/// Writes the listing and the fixtures of a new release.
pub fn record(commit: &str) -> Result<(), String> {
    let commit = git().args(["rev-parse", "--short=7", "--verify", commit]).read()?;
    let commit = commit.trim();
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::PYTHON,
    ])?;

    write_listing(commit)?;
    run_with_release(commit, "compat::record::")?;

    eprintln!("Release {commit} is recorded. Include its listing in tools/compat/src/lib.rs.");
    Ok(())
}

fn releases() -> Result<Vec<String>, String> {
    let folder = cargo::root().join("tests/released");
    let entries = fs::read_dir(&folder).map_err(|cause| format!("cannot list {}: {cause}", folder.display()))?;

    let folders = entries.flatten().filter(|entry| entry.path().is_dir());
    Ok(folders.map(|entry| entry.file_name().display().to_string()).collect())
}

/// Runs the tests that need a release's programs, which are otherwise ignored.
fn run_with_release(commit: &str, filter: &str) -> Result<(), String> {
    let source = unpack(commit)?;
    cargo_in(&source, "build").run()?;

    cargo::test()
        .env(COMMIT_VARIABLE, commit)
        .env(BINARIES_VARIABLE, source.join("target/release"))
        .args(["--lib", "--", "--ignored", filter])
        .run()
}

fn write_listing(commit: &str) -> Result<(), String> {
    let source = unpack(commit)?;

    // Rustdoc's JSON is an unstable feature, which this variable allows on the stable toolchain.
    cargo_in(&source, "doc")
        .args(["--lib", "--no-deps", "--exclude", "farhand-tests"])
        .env("RUSTC_BOOTSTRAP", "1")
        .env(
            "RUSTDOCFLAGS",
            "-Zunstable-options --output-format json --document-hidden-items",
        )
        .run()?;

    let listing = Command::new("python3")
        .arg("-B")
        .arg(cargo::root().join(python::API_LISTER))
        .arg(source.join("target/doc"))
        .read()?;

    let path = cargo::root().join(format!("tools/compat/listings/{commit}.rs"));
    fs::write(&path, listing).map_err(|cause| format!("cannot write {}: {cause}", path.display()))
}

/// Unpacks a release's source into the target folder, once, and returns where it is.
fn unpack(commit: &str) -> Result<PathBuf, String> {
    let folder = cargo::target_folder("releases")?.join(commit);
    let marker = folder.join(".unpacked");
    if marker.exists() {
        return Ok(folder);
    }

    let archive = folder.join("source.tar");
    let unwritable = |cause| format!("cannot write in {}: {cause}", folder.display());
    fs::create_dir_all(&folder).map_err(unwritable)?;

    let archived = git().args(["archive", commit, "--output"]).arg(&archive).run();
    archived.map_err(|reason| format!("{reason}; a shallow clone needs `git fetch --unshallow` first"))?;
    Command::new("tar")
        .arg("-xf")
        .arg(&archive)
        .current_dir(&folder)
        .run()?;

    fs::write(marker, "").map_err(unwritable)?;
    Ok(folder)
}

/// A release has a target folder of its own, because its packages and programs have the same names as today's.
fn cargo_in(source: &Path, subcommand: &str) -> Command {
    let mut command = cargo::command(subcommand);
    command
        .current_dir(source)
        .args(cargo::WORKSPACE)
        .env("CARGO_TARGET_DIR", source.join("target"));
    command
}

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(cargo::root());
    git
}
