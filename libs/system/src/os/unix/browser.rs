//! Where Chromium is, and how it gets its pipes.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{Browser, Program};

const NAMES: [&str; 5] = [
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "microsoft-edge",
];
const APPLICATIONS: [&str; 3] = ["Chromium", "Google Chrome", "Microsoft Edge"];

pub fn places() -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = NAMES
        .iter()
        .flat_map(|name| std::env::split_paths(&path).map(move |folder| folder.join(name)));
    on_path
        .chain(APPLICATIONS.map(|name| format!("/Applications/{name}.app/Contents/MacOS/{name}").into()))
        .collect()
}

pub fn start(path: &Path, arrange: impl FnOnce(&mut Command)) -> io::Result<Browser> {
    // It reads descriptor 3 and writes 4.
    let mut command = Command::new("/bin/sh");
    command
        .args(["-c", r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >&2"#])
        .arg(path)
        .arg("--remote-debugging-pipe");

    // It does not start as root with its sandbox.
    command.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    arrange(&mut command);

    let (program, orders, answers, errors) = Program::start(command)?;
    Ok(Browser {
        program,
        orders: Box::new(orders),
        answers: Box::new(answers),
        errors,
    })
}
