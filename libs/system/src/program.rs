//! Starts other programs: children that end with this process, and programs that run on by themselves.

use std::io;
use std::path::Path;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};

use crate::os::program::{self as os, ProcessGroup};

/// A child process. Dropping this kills the child and all processes that it has started. If this process dies, the
/// child itself is killed too.
pub struct Program {
    child: Child,
    group: ProcessGroup,
}

impl Program {
    /// Starts a child, and returns it with its standard input, output and error.
    pub fn start(mut command: Command) -> io::Result<(Self, ChildStdin, ChildStdout, ChildStderr)> {
        Self::isolate(&mut command)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());

        let (mut child, group) = ProcessGroup::spawn(command)?;
        let stdin = child.stdin.take().expect("it is piped");
        let stdout = child.stdout.take().expect("it is piped");
        let stderr = child.stderr.take().expect("it is piped");
        Ok((Self { child, group }, stdin, stdout, stderr))
    }

    /// The exit status, once the child has ended. If a signal ended it, this is the signal's number, negated.
    pub fn status(&self) -> Option<i32> {
        os::exit_status(&self.child)
    }

    /// Starts a program that may outlive this process. It gets no input, and its output is discarded.
    pub fn launch(mut command: Command) -> io::Result<()> {
        let mut child = Self::isolate(&mut command)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;

        // A small thread reaps the child when it ends.
        let reaper = std::thread::Builder::new().stack_size(64 << 10);
        reaper.spawn(move || child.wait())?;
        Ok(())
    }

    /// Shows a folder in the user's file manager.
    pub fn open_folder(path: &Path) -> io::Result<()> {
        let mut command = Command::new(os::FOLDER_OPENER);
        command.arg(std::path::absolute(path)?);
        Self::launch(command)
    }

    /// Opens a file with the user's program for its type, such as a page in the browser.
    pub fn open_file(path: &Path) -> io::Result<()> {
        Self::open_folder(path)
    }

    /// A command that starts the running program again, even if its file has been replaced since.
    pub fn itself() -> Command {
        os::current_program()
    }

    /// Whether there is an executable file at `path`.
    pub fn is_at(path: &Path) -> bool {
        path.is_file() && os::is_executable(path)
    }

    /// Keeps the child of `command` from inheriting Farhand's secret variables, and from getting the terminal's Ctrl-C.
    /// A variable that `command` sets explicitly is kept. [`Self::start`] and [`Self::launch`] call this themselves.
    pub fn isolate(command: &mut Command) -> &mut Command {
        Self::withhold_secrets(command);
        os::detach_from_terminal(command)
    }

    pub(crate) fn withhold_secrets(command: &mut Command) {
        for (name, _) in std::env::vars_os() {
            let is_explicit = command.get_envs().any(|(given, _)| given == name);
            if name.to_str().is_some_and(is_secret_variable) && !is_explicit {
                command.env_remove(name);
            }
        }
    }

    /// Has the kernel send `SIGTERM` to the child of `command` when the thread that spawns it ends.
    #[cfg(target_os = "linux")]
    pub fn terminate_with_thread(command: &mut Command) {
        os::terminate_with_thread(command);
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.group.kill(&self.child);
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn is_secret_variable(name: &str) -> bool {
    name.starts_with("FARHAND_") && ["TOKEN", "SECRET", "TOTP"].iter().any(|word| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_farhands_own_secrets_are_withheld() {
        for name in ["FARHAND_TOKEN", "FARHAND_TURN_SECRET", "FARHAND_TOTP"] {
            assert!(is_secret_variable(name), "{name}");
        }
        for name in ["FARHAND_HOME", "OTHER_TOKEN"] {
            assert!(!is_secret_variable(name), "{name}");
        }
    }
}
