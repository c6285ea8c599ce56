//! Finds Chromium, and passes it the DevTools pipes.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Command};

const PROGRAM_NAMES: [&str; 5] = [
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "microsoft-edge",
];
const MACOS_APPLICATIONS: [&str; 3] = ["Chromium", "Google Chrome", "Microsoft Edge"];

/// The paths at which a browser may be installed, the preferred one first.
pub fn candidates() -> Vec<PathBuf> {
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let mut paths = Vec::new();

    for name in PROGRAM_NAMES {
        paths.extend(std::env::split_paths(&search_path).map(|folder| folder.join(name)));
    }
    for name in MACOS_APPLICATIONS {
        paths.push(format!("/Applications/{name}.app/Contents/MacOS/{name}").into());
    }
    paths
}

/// A command that starts the browser at `path` with DevTools on pipes.
pub fn command(path: &Path) -> io::Result<(Command, DevToolsPipes)> {
    // The browser reads descriptor 3 and writes descriptor 4, so a shell moves standard input and output there.
    let mut command = Command::new("/bin/sh");
    command
        .args(["-c", r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >&2"#])
        .arg(path)
        .arg("--remote-debugging-pipe");

    // Chromium refuses to run as root with its sandbox on.
    if rustix::process::geteuid().is_root() {
        command.arg("--no-sandbox");
    }
    Ok((command, DevToolsPipes))
}

/// On Unix, the DevTools pipes are the command's standard input and output.
pub struct DevToolsPipes;

impl DevToolsPipes {
    /// Returns the ends for writing requests and reading responses, once the browser has started.
    pub fn into_own_ends(self, stdin: ChildStdin, stdout: ChildStdout) -> (ChildStdin, ChildStdout) {
        (stdin, stdout)
    }
}
