//! The Python packages that each task needs, in an environment of their own beside the binaries.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::{binaries, debian, execute, root};

/// The official MCP client and server, checkers of schemas, the programs whose formats Farhand reads, and servers.
pub const TEST: &[&str] = &[
    "mcp==2.4.0",
    "jsonschema==4.26.0",
    "openapi-spec-validator==0.9.0",
    "je-auto-control==1.0.6",
    "automation-file==0.0.55",
    "moto[s3]==5.2.7",
    "flask==3.1.2",
    "flask-cors==6.0.1",
    "aiosmtpd==1.4.6",
    "pyftpdlib[ssl]==2.2.0",
    "websockets==17.4",
    "graphql-core==3.3.2",
];
pub const BENCH: &[&str] = &["opencv-python==5.1.0.95", "je-auto-control==1.0.6"];
const LINT: &[&str] = &["ruff==0.17.8", "mypy==2.5.0"];
/// Each is checked by itself, as several have one name. The rest of the Python is tests.
const SOURCES: [&str; 4] = [
    "plugins/src/external/adapter.py",
    "plugins/templates/python/main.py",
    "plugins/examples/health/main.py",
    "tools/bench/src/plans/opencv.py",
];

/// Installs those that are missing, and returns the folder of the environment's programs.
pub fn install(wanted: &[&str]) -> Result<PathBuf, String> {
    let folder = binaries()?.with_file_name("python");
    let programs = folder.join("bin");
    let list = folder.join("installed.txt");
    let installed = fs::read_to_string(&list)
        .ok()
        .filter(|_| programs.join("python").exists())
        .unwrap_or_default();
    if wanted
        .iter()
        .all(|package| installed.lines().any(|line| line == *package))
    {
        return Ok(programs);
    }

    debian::install(&[debian::PYTHON])?;
    execute(Command::new("python3").args(["-m", "venv"]).arg(&folder))?;

    let pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"];
    execute(Command::new(programs.join("python")).args(pip).args(wanted))?;
    fs::write(list, installed + &wanted.join("\n") + "\n").map_err(|error| error.to_string())?;
    Ok(programs)
}

pub fn lint() -> Result<(), String> {
    let programs = install(LINT)?;
    let run = |arguments: &[&str]| {
        execute(
            Command::new(programs.join("python"))
                .arg("-m")
                .args(arguments)
                .current_dir(root()),
        )
    };

    run(&["ruff", "check", "--quiet", "--no-cache"])?;
    run(&["ruff", "format", "--check", "--quiet", "--no-cache"])?;

    let cache = programs.with_file_name("mypy-cache").display().to_string();
    SOURCES
        .iter()
        .try_for_each(|file| run(&["mypy", "--strict", "--no-error-summary", "--cache-dir", &cache, file]))
}
