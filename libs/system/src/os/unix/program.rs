//! Runs each child process in a process group of its own.

use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::mpsc;

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

pub use super::variant::FOLDER_OPENER;
use super::variant::{current_program_path, signal_on_parent_death};

/// The process group of one child.
pub struct ProcessGroup {
    /// Linux kills the child when the thread that spawned it ends. That thread waits until this is dropped.
    _keep_alive: mpsc::Sender<()>,
}

impl ProcessGroup {
    pub fn spawn(mut command: Command) -> io::Result<(Child, Self)> {
        signal_on_parent_death(&mut command, Signal::KILL);

        let (send_child, spawned) = mpsc::channel();
        let (_keep_alive, dropped) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            let _ = send_child.send(command.spawn());
            let _ = dropped.recv();
        })?;

        let child = spawned.recv().map_err(io::Error::other)??;
        Ok((child, Self { _keep_alive }))
    }

    pub fn kill(&self, child: &Child) {
        let _ = kill_process_group(Pid::from_child(child), Signal::KILL);
    }
}

/// This does not reap the child, so that its ID cannot be reused before its group is killed.
pub fn exit_status(child: &Child) -> Option<i32> {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let status = waitid(WaitId::Pid(Pid::from_child(child)), options).ok()??;

    let negated_signal = status.terminating_signal().map(|signal| -signal);
    status.exit_status().or(negated_signal)
}

pub fn detach_from_terminal(command: &mut Command) -> &mut Command {
    command.process_group(0)
}

#[cfg(target_os = "linux")]
pub fn terminate_with_thread(command: &mut Command) {
    signal_on_parent_death(command, Signal::TERM);
}

pub fn current_program() -> Command {
    let mut command = Command::new(current_program_path());
    command.arg0(std::env::args_os().next().unwrap_or_default());
    command
}

pub fn replace_process(mut command: Command) -> io::Error {
    command.arg0(std::env::args_os().next().unwrap_or_default()).exec()
}

pub fn is_own(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|file| file.uid() == rustix::process::geteuid().as_raw())
}

/// The child must not have been reaped.
pub fn ask_to_stop(child: &Child) {
    let _ = rustix::process::kill_process(Pid::from_child(child), Signal::TERM);
}

pub fn is_executable(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|metadata| metadata.permissions().mode() & 0o111 != 0)
}
