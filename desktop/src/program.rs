//! Other programs: those that work for this one and end with it, and those that are left to the user.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc;

use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process_group, set_parent_process_death_signal, waitid,
};

/// A program that is killed when this is dropped, with all that it has started; and itself also if this process dies.
pub struct Program {
    child: Child,
    /// The system ties a child's life to that of the thread that started it, which waits for this to be dropped.
    _tether: mpsc::Sender<()>,
}

impl Program {
    /// Starts it, and returns its input, output and error output too.
    pub fn start(mut command: Command) -> io::Result<(Self, ChildStdin, ChildStdout, ChildStderr)> {
        set_apart(&mut command).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        end_with_this_thread(&mut command, Signal::KILL);
        let ((tell, started), (_tether, released)) = (mpsc::channel(), mpsc::channel());
        std::thread::Builder::new().spawn(move || (tell.send(command.spawn()).is_ok(), released.recv()))?;
        let mut child = started.recv().map_err(io::Error::other)??;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((input, output), errors) = pipes.expect("all three are piped");
        Ok((Self { child, _tether }, input, output, errors))
    }

    /// Its exit status once it has ended; for a signal, that number negated.
    pub fn status(&self) -> Option<i32> {
        // It is not reaped yet, so that its number cannot go to another before its group is killed.
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let status = waitid(WaitId::Pid(Pid::from_child(&self.child)), options).ok()??;
        status.exit_status().or(status.terminating_signal().map(|signal| -signal))
    }

    /// Starts a program that lives on by itself, with no input or output.
    pub fn launch(mut command: Command) -> io::Result<()> {
        let mut child =
            set_apart(&mut command).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        std::thread::Builder::new().stack_size(64 << 10).spawn(move || child.wait()).map(drop)
    }

    /// The command that starts this very program again, even if its file has been replaced since.
    pub fn itself() -> Command {
        let mut command = Command::new("/proc/self/exe");
        command.arg0(std::env::args_os().next().unwrap_or_default());
        command
    }

    /// Whether there is a file at `path` that can be started.
    pub fn is_at(path: &Path) -> bool {
        path.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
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
    command.process_group(0)
}

pub(crate) fn end_with_this_thread(command: &mut Command, signal: Signal) {
    #[allow(unsafe_code, reason = "a system call between fork and exec")]
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(move || Ok(set_parent_process_death_signal(Some(signal))?))
    };
}
