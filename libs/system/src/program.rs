//! Other programs: those that work for this one and end with it, and those that are left to the user.

use std::io;
use std::path::Path;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};

use crate::system::program::{self as system, Tether};

/// A program that is killed when this is dropped, with all that it has started; and itself also if this process dies.
pub struct Program {
    child: Child,
    tether: Tether,
}

impl Program {
    /// Starts it, and returns its input, output and error output too.
    pub fn start(mut command: Command) -> io::Result<(Self, ChildStdin, ChildStdout, ChildStderr)> {
        set_apart(&mut command)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());

        let (mut child, tether) = Tether::spawn(command)?;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((input, output), errors) = pipes.expect("all three are piped");
        Ok((Self { child, tether }, input, output, errors))
    }

    /// Its exit status once it has ended; for a signal, that number negated.
    pub fn status(&self) -> Option<i32> {
        system::status(&self.child)
    }

    /// Starts a program that lives on by itself, with no input or output.
    pub fn launch(mut command: Command) -> io::Result<()> {
        let mut child = set_apart(&mut command)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        std::thread::Builder::new()
            .stack_size(64 << 10)
            .spawn(move || child.wait())
            .map(drop)
    }

    /// The command that starts this very program again, even if its file has been replaced since.
    pub fn itself() -> Command {
        system::itself()
    }

    /// Whether there is a file at `path` that can be started.
    pub fn is_at(path: &Path) -> bool {
        path.is_file() && system::can_start(path)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.tether.kill_all(&self.child);
        let _ = (self.child.kill(), self.child.wait());
    }
}

/// Keeps Farhand's secrets from it, and Ctrl-C too.
pub(crate) fn set_apart(command: &mut Command) -> &mut Command {
    for (name, _) in std::env::vars_os() {
        let is_secret =
            |name: &str| name.starts_with("FARHAND_") && ["TOKEN", "SECRET", "TOTP"].iter().any(|it| name.contains(it));
        if name.to_str().is_some_and(is_secret) && command.get_envs().all(|(given, _)| given != name) {
            command.env_remove(name);
        }
    }

    system::set_apart(command)
}
