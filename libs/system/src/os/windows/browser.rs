//! Finds Chrome or Edge, and passes it the DevTools pipes.

use std::io::{self, PipeReader, PipeWriter};
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Command};

use windows::Win32::Foundation::{HANDLE, HANDLE_FLAG_INHERIT, SetHandleInformation};

const PROGRAMS: [&str; 3] = [
    r"Chromium\Application\chrome.exe",
    r"Google\Chrome\Application\chrome.exe",
    r"Microsoft\Edge\Application\msedge.exe",
];

/// The paths at which a browser may be installed, the preferred one first.
pub fn candidates() -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for program in PROGRAMS {
        for variable in ["ProgramFiles", "ProgramFiles(x86)", "LocalAppData"] {
            if let Some(folder) = std::env::var_os(variable) {
                paths.push(Path::new(&folder).join(program));
            }
        }
    }
    paths
}

/// A command that starts the browser at `path` with DevTools on pipes.
pub fn command(path: &Path) -> io::Result<(Command, DevToolsPipes)> {
    let (browser_input, requests) = io::pipe()?;
    let (responses, browser_output) = io::pipe()?;

    let handles = [browser_input.as_raw_handle(), browser_output.as_raw_handle()];
    for handle in handles {
        // SAFETY: the handle is open.
        unsafe { SetHandleInformation(HANDLE(handle), HANDLE_FLAG_INHERIT.0, HANDLE_FLAG_INHERIT) }?;
    }

    let mut command = Command::new(path);
    let [input, output] = handles.map(|handle| handle as usize);
    command
        .arg("--remote-debugging-pipe")
        .arg(format!("--remote-debugging-io-pipes={input},{output}"));

    let pipes = DevToolsPipes {
        requests,
        responses,
        _browser_ends: (browser_input, browser_output),
    };
    Ok((command, pipes))
}

/// Two pipes, of which the browser inherits one end each. They must stay open until it has started.
pub struct DevToolsPipes {
    requests: PipeWriter,
    responses: PipeReader,
    _browser_ends: (PipeReader, PipeWriter),
}

impl DevToolsPipes {
    /// Returns the ends for writing requests and reading responses, once the browser has started.
    pub fn into_own_ends(self, _stdin: ChildStdin, _stdout: ChildStdout) -> (PipeWriter, PipeReader) {
        (self.requests, self.responses)
    }
}
