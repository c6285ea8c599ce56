//! `cargo xtask cross`: the checks of Windows and macOS that a Linux machine can make.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::process::Run;
use crate::{cargo, debian};

const WINDOWS: &str = "x86_64-pc-windows-gnu";
const MACOS: &str = "aarch64-apple-darwin";

/// The benchmark and the end-to-end tests drive X servers, and the listings of the API were made on Linux.
const LINUX_ONLY: [&str; 3] = [
    "--exclude=farhand-tests",
    "--exclude=farhand-bench",
    "--exclude=farhand-compat",
];

/// The libraries that MinGW's programs need beside them.
const MINGW_LIBRARIES: [&str; 3] = ["libssp-0.dll", "libstdc++-6.dll", "libgcc_s_seh-1.dll"];

/// With filters, it runs only the tests under Wine whose name has one of them.
pub fn check(filters: &[&str]) -> Result<(), String> {
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::CROSS,
    ])?;

    let added = Command::new("rustup").args(["target", "add", WINDOWS, MACOS]).run();
    added.map_err(|reason| format!("{reason}; Rust's libraries for Windows and macOS come only from rustup"))?;

    if filters.is_empty() {
        run_clippy(MACOS)?;
        run_clippy(WINDOWS)?;
    }

    cargo_for("build", WINDOWS).run()?;
    copy_mingw_libraries(&cargo::target_folder(WINDOWS)?.join("release"))?;
    cargo::build()?;

    // The other tests that are ignored by default need a release's programs.
    cargo::test()
        .args(["--lib", "--", "--ignored", "--skip", "compat::"])
        .args(filters)
        .run()
}

fn cargo_for(subcommand: &str, target: &str) -> Command {
    let mut command = cargo::command(subcommand);
    command
        .args(cargo::WORKSPACE)
        .args(LINUX_ONLY)
        .args(["--target", target]);
    command
}

fn run_clippy(target: &str) -> Result<(), String> {
    let mut clippy = cargo_for("clippy", target);

    // Nothing is linked for macOS, so its C needs no compiler.
    for tool in ["CC", "CXX", "AR", "CMAKE"] {
        clippy.env(format!("{tool}_{}", MACOS.replace('-', "_")), "true");
    }
    clippy.args(["--all-targets", "--", "-D", "warnings"]).run()
}

fn copy_mingw_libraries(folder: &Path) -> Result<(), String> {
    for name in MINGW_LIBRARIES {
        let found = Command::new("x86_64-w64-mingw32-g++")
            .arg(format!("-print-file-name={name}"))
            .read()?;
        let path = Path::new(found.trim());

        // A later MinGW needs fewer of them, and prints only the name of one that it lacks.
        if path.is_absolute() {
            fs::copy(path, folder.join(name)).map_err(|cause| format!("cannot copy {name}: {cause}"))?;
        }
    }
    Ok(())
}
