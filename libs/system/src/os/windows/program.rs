//! Runs each child process in a job object of its own.

use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};

use windows::Win32::Foundation::{HANDLE, HANDLE_FLAG_INHERIT, SetHandleInformation, WAIT_OBJECT_0};
use windows::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation, SetInformationJobObject,
    TerminateJobObject,
};
use windows::Win32::System::Threading::{CREATE_NO_WINDOW, GetExitCodeProcess, WaitForSingleObject};

pub const FOLDER_OPENER: &str = "explorer.exe";

/// A job object. Windows kills all its processes when it is closed, which also happens if this process dies.
pub struct ProcessGroup(OwnedHandle);

impl ProcessGroup {
    pub fn spawn(mut command: Command) -> io::Result<(Child, Self)> {
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;

        let kind = JobObjectExtendedLimitInformation;
        let size = size_of_val(&limits) as u32;

        // SAFETY: the job's handle is new and has no other owner, the limits are of that kind and size, and the child
        // keeps its own handle open.
        unsafe {
            let job = CreateJobObjectW(None, None)?;
            let group = Self(OwnedHandle::from_raw_handle(job.0));
            SetInformationJobObject(job, kind, (&raw const limits).cast(), size)?;
            let child = command.spawn()?;
            // This fails if the child has already ended.
            let _ = AssignProcessToJobObject(job, HANDLE(child.as_raw_handle()));
            Ok((child, group))
        }
    }

    pub fn kill(&self, _: &Child) {
        // SAFETY: the handle is open.
        let _ = unsafe { TerminateJobObject(HANDLE(self.0.as_raw_handle()), 1) };
    }
}

pub fn exit_status(child: &Child) -> Option<i32> {
    let process = HANDLE(child.as_raw_handle());
    let mut status = 0;
    // SAFETY: the handle is open, and the result goes to our own variable.
    let has_ended =
        unsafe { WaitForSingleObject(process, 0) == WAIT_OBJECT_0 && GetExitCodeProcess(process, &mut status).is_ok() };
    has_ended.then_some(status as i32)
}

/// Gives the child a hidden console of its own.
pub fn detach_from_terminal(command: &mut Command) -> &mut Command {
    // The child would inherit our standard streams even if it is given others. Whoever reads our output would then
    // wait for the child to end.
    for stream in [
        io::stdin().as_raw_handle(),
        io::stdout().as_raw_handle(),
        io::stderr().as_raw_handle(),
    ] {
        // SAFETY: it fails for a handle that is not open.
        let _ = unsafe { SetHandleInformation(HANDLE(stream), HANDLE_FLAG_INHERIT.0, Default::default()) };
    }

    command.creation_flags(CREATE_NO_WINDOW.0)
}

pub fn current_program() -> Command {
    Command::new(std::env::current_exe().unwrap_or_default())
}

pub fn replace_process(_command: Command) -> io::Error {
    io::ErrorKind::Unsupported.into()
}

/// No program is ever passed on to here, so none needs to count as one's own.
pub fn is_own(_path: &Path) -> bool {
    false
}

/// Windows has no way to ask a single program.
pub fn ask_to_stop(_child: &Child) {}

pub fn is_executable(path: &Path) -> bool {
    path.extension().is_some_and(|found| {
        ["exe", "com", "bat", "cmd"]
            .iter()
            .any(|extension| found.eq_ignore_ascii_case(extension))
    })
}
