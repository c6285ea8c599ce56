//! Other programs, each as a process group.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::mpsc;

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use crate::system::{end_with_this_thread, own_path};

/// Linux ties a child's life to that of the thread that started it, which waits for this to be dropped.
pub struct Tether {
    _release: mpsc::Sender<()>,
}

impl Tether {
    pub fn spawn(mut command: Command) -> io::Result<(Child, Self)> {
        end_with_this_thread(&mut command, Signal::KILL);
        let (tell, started) = mpsc::channel();
        let (_release, released) = mpsc::channel();
        std::thread::Builder::new().spawn(move || (tell.send(command.spawn()).is_ok(), released.recv()))?;
        Ok((started.recv().map_err(io::Error::other)??, Self { _release }))
    }

    pub fn kill_all(&self, child: &Child) {
        let _ = kill_process_group(Pid::from_child(child), Signal::KILL);
    }
}

/// It is not reaped yet, so that its number cannot go to another before its group is killed.
pub fn status(child: &Child) -> Option<i32> {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let status = waitid(WaitId::Pid(Pid::from_child(child)), options).ok()??;
    status
        .exit_status()
        .or(status.terminating_signal().map(|signal| -signal))
}

pub fn set_apart(command: &mut Command) -> &mut Command {
    command.process_group(0)
}

pub fn itself() -> Command {
    let mut command = Command::new(own_path());
    command.arg0(std::env::args_os().next().unwrap_or_default());
    command
}

pub fn can_start(path: &Path) -> bool {
    path.metadata().is_ok_and(|it| it.permissions().mode() & 0o111 != 0)
}
