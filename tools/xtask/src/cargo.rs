//! Runs Cargo on the workspace, and knows where its sources and its results are.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::Run;

/// The programs that users start.
pub const PROGRAMS: [&str; 4] = ["farhand-host", "farhand-viewer", "farhand-signal", "farhand-turn"];

/// The programs that the host starts for plans. It looks for them beside itself.
pub const PACKS: [&str; 3] = ["farhand-pack-files", "farhand-pack-http", "farhand-pack-browser"];

/// Every build selects the whole workspace, so that each dependency has one set of features and is compiled once.
pub const WORKSPACE: [&str; 3] = ["--workspace", "--release", "--locked"];

pub fn command(subcommand: &str) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(root()).arg(subcommand);

    // These describe xtask itself. Build scripts watch some of them, and would run again under a plain `cargo build`.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    cargo
}

/// Builds every program, and returns the folder that holds them.
pub fn build() -> Result<PathBuf, String> {
    command("build").args(WORKSPACE).run()?;
    binaries()
}

/// `cargo test` for the workspace.
///
/// A program's unit tests compile all of it once more. That copy is not the one that runs, so it is not optimised.
pub fn test() -> Command {
    let mut test = command("test");
    for program in ["host", "viewer", "signal"] {
        test.arg(format!(
            "--config=profile.release.package.farhand-{program}.opt-level=0"
        ));
    }
    test.args(WORKSPACE);
    test
}

/// The repository's top folder.
pub fn root() -> PathBuf {
    match env::var_os("CARGO_MANIFEST_DIR") {
        Some(own_folder) => Path::new(&own_folder).join("../.."),
        None => PathBuf::from("."),
    }
}

/// The folder of the built programs, which holds this program too.
pub fn binaries() -> Result<PathBuf, String> {
    let mut folder = env::current_exe().map_err(|error| error.to_string())?;
    folder.pop();
    Ok(folder)
}

/// A folder within Cargo's target folder, for what a task installs or makes.
pub fn target_folder(name: &str) -> Result<PathBuf, String> {
    Ok(binaries()?.with_file_name(name))
}
