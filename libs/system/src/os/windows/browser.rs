//! Where Chrome or Edge is, and how it gets its pipes.

use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::process::Command;

use windows::Win32::Foundation::{HANDLE, HANDLE_FLAG_INHERIT, SetHandleInformation};

use crate::{Browser, Program};

const PROGRAMS: [&str; 3] = [
    r"Chromium\Application\chrome.exe",
    r"Google\Chrome\Application\chrome.exe",
    r"Microsoft\Edge\Application\msedge.exe",
];

pub fn places() -> Vec<PathBuf> {
    let folders = || {
        ["ProgramFiles", "ProgramFiles(x86)", "LocalAppData"]
            .into_iter()
            .filter_map(std::env::var_os)
    };
    PROGRAMS
        .iter()
        .flat_map(|program| folders().map(move |folder| Path::new(&folder).join(program)))
        .collect()
}

pub fn start(path: &Path, arrange: impl FnOnce(&mut Command)) -> io::Result<Browser> {
    let (its_input, orders) = io::pipe()?;
    let (answers, its_output) = io::pipe()?;
    let handles = [its_input.as_raw_handle(), its_output.as_raw_handle()];
    for handle in handles {
        // SAFETY: the handle is open.
        unsafe { SetHandleInformation(HANDLE(handle), HANDLE_FLAG_INHERIT.0, HANDLE_FLAG_INHERIT) }?;
    }

    let mut command = Command::new(path);
    let [input, output] = handles.map(|handle| handle as usize);
    command
        .arg("--remote-debugging-pipe")
        .arg(format!("--remote-debugging-io-pipes={input},{output}"));

    arrange(&mut command);

    let (program, _, _, errors) = Program::start(command)?;
    Ok(Browser {
        program,
        orders: Box::new(orders),
        answers: Box::new(answers),
        errors,
    })
}
