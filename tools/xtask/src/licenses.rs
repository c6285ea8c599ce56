//! Checks the dependencies' licences and sources against `deny.toml`, with `cargo-deny`.

use std::path::PathBuf;
use std::process::Command;

use crate::cargo;
use crate::process::{Run, is_installed};

const VERSION: &str = "0.19.0";

pub fn check() -> Result<(), String> {
    // The check of advisories is left out: it needs the network, and its result changes without a commit.
    Command::new(install()?)
        .current_dir(cargo::root())
        .args([
            "--locked",
            "check",
            "--hide-inclusion-graph",
            "licenses",
            "sources",
            "bans",
        ])
        .run()
}

/// Takes conda-forge's build where micromamba is at hand, because compiling `cargo-deny` takes minutes.
fn install() -> Result<PathBuf, String> {
    let folder = cargo::target_folder("cargo-deny")?;
    let program = folder.join("bin/cargo-deny");

    if !program.exists() && is_installed("micromamba") {
        let installed = Command::new("micromamba")
            .args([
                "create",
                "--quiet",
                "--yes",
                "--override-channels",
                "--channel",
                "conda-forge",
                "--prefix",
            ])
            .arg(&folder)
            .arg(format!("cargo-deny={VERSION}"))
            .run();
        if let Err(reason) = installed {
            eprintln!("xtask: {reason}; building cargo-deny from its source instead");
        }
    }

    if !program.exists() {
        cargo::command("install")
            .args(["cargo-deny", "--version", VERSION, "--locked", "--debug", "--root"])
            .arg(&folder)
            .run()?;
    }
    Ok(program)
}
