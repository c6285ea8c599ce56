//! Runs the scripts in `tests/python`, in the virtual environment that `cargo xtask test` creates.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use super::{BINARIES, Process, repository_path};

/// The Python interpreter that has the tests' packages, such as the official MCP client.
pub fn python() -> PathBuf {
    BINARIES.with_file_name("python").join("bin/python")
}

/// Runs one of the scripts in `tests/python` with JSON as its input, and returns the JSON that it prints.
#[track_caller]
pub fn run_python_script(name: &str, input: &Value) -> Value {
    let mut command = Command::new(python());
    command
        .env_clear()
        .arg("-B")
        .arg(repository_path(&format!("tests/python/{name}.py")));

    Process::with_input(&mut command, &input.to_string())
        .finish()
        .succeeded()
        .json()
}
