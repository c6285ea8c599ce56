//! `cargo xtask lint`: every check that needs no test to run, with the quickest first.

use crate::process::Run;
use crate::{cargo, debian, licenses, python, source, web};

const DENY_WARNINGS: [&str; 3] = ["--", "-D", "warnings"];

pub fn run() -> Result<(), String> {
    debian::install(&[debian::BUILD])?;

    source::check(&[])?;
    cargo::command("fmt").args(["--all", "--check"]).run()?;
    python::lint()?;
    web::lint()?;
    licenses::check()?;

    cargo::command("clippy")
        .args(cargo::WORKSPACE)
        .arg("--all-targets")
        .args(DENY_WARNINGS)
        .run()?;

    // The README tells how to build without H.264, and nothing else compiles the codec that way.
    cargo::command("clippy")
        .args([
            "--package",
            "farhand-codec",
            "--no-default-features",
            "--release",
            "--locked",
        ])
        .args(DENY_WARNINGS)
        .run()
}
