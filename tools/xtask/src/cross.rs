//! The checks of Windows and macOS that a Linux machine can make.

use std::path::Path;
use std::process::Command;

use crate::{build, cargo, cargo_test, debian, execute, output};

const WINDOWS: &str = "x86_64-pc-windows-gnu";
const MACOS: &str = "aarch64-apple-darwin";
/// All but the benchmark and the end-to-end tests, which drive X servers.
const PORTABLE: [&str; 7] = [
    "--release",
    "--locked",
    "--workspace",
    "--exclude",
    "farhand-tests",
    "--exclude",
    "farhand-bench",
];
/// What MinGW's programs need beside them.
const LIBRARIES: [&str; 3] = ["libssp-0.dll", "libstdc++-6.dll", "libgcc_s_seh-1.dll"];

/// With a filter, only the tests under Wine whose name has it.
pub fn check(filter: &[String]) -> Result<(), String> {
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::CROSS,
    ])?;

    execute(Command::new("rustup").args(["target", "add", WINDOWS, MACOS]))
        .map_err(|why| format!("{why}; Rust's libraries for Windows and macOS come only from rustup"))?;
    if filter.is_empty() {
        // Nothing is linked for macOS, so its C needs no compiler.
        let tools = ["CC", "CXX", "AR", "CMAKE"].map(|tool| (format!("{tool}_{}", MACOS.replace('-', "_")), "true"));
        for target in [MACOS, WINDOWS] {
            let rest = ["--all-targets", "--target", target, "--", "-D", "warnings"];
            execute(cargo("clippy").envs(tools.clone()).args(PORTABLE).args(rest))?;
        }
    }

    execute(cargo("build").args(PORTABLE).args(["--target", WINDOWS]))?;

    let binaries = build()?.with_file_name(WINDOWS).join("release");
    for name in LIBRARIES {
        let found = output(Command::new("x86_64-w64-mingw32-g++").arg(format!("-print-file-name={name}")))?;
        // A later MinGW needs fewer.
        if Path::new(found.trim()).is_absolute() {
            std::fs::copy(found.trim(), binaries.join(name)).map_err(|cause| format!("cannot copy {name}: {cause}"))?;
        }
    }

    execute(cargo_test().args(["--lib", "--", "--ignored"]).args(filter))
}
