//! `cargo xtask cross`: the checks of Windows and macOS that a Linux machine can make.

use crate::process::Run;
use crate::targets::{MACOS, WINDOWS, add_targets, cargo_for};
use crate::{cargo, debian, package};

/// With filters, it runs only the tests under Wine whose name has one of them.
pub fn check(filters: &[&str]) -> Result<(), String> {
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::CROSS,
    ])?;

    add_targets(&[WINDOWS, MACOS])?;

    if filters.is_empty() {
        run_clippy(MACOS)?;
        run_clippy(WINDOWS)?;
    }

    package::make(Some(WINDOWS), None)?;
    cargo::build()?;

    // The other tests that are ignored by default need a release's programs, or an hour.
    cargo::test()
        .args(["--lib", "--", "--ignored", "--skip", "compat::", "--skip", "an_hour"])
        .args(filters)
        .run()
}

fn run_clippy(target: &str) -> Result<(), String> {
    let mut clippy = cargo_for("clippy", target);

    // Nothing is linked for macOS, so its C needs no compiler.
    for tool in ["CC", "CXX", "AR", "CMAKE"] {
        clippy.env(format!("{tool}_{}", MACOS.replace('-', "_")), "true");
    }
    clippy.args(["--all-targets", "--", "-D", "warnings"]).run()
}
