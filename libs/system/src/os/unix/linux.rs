//! The calls in which Linux differs from macOS.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::{Signal, set_parent_process_death_signal};

/// A short path that leads to an open folder.
pub fn short_path(folder: &File, _path: &Path) -> PathBuf {
    Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string())
}

/// A path to the running program, which is valid even if its file has been replaced since.
pub fn current_program_path() -> PathBuf {
    "/proc/self/exe".into()
}

/// Has the kernel send `signal` to the child of `command` when the thread that spawns it ends.
pub fn signal_on_parent_death(command: &mut Command, signal: Signal) {
    #[allow(unsafe_code, reason = "a system call between fork and exec")]
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(move || Ok(set_parent_process_death_signal(Some(signal))?))
    };
}

pub fn is_signal_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}

/// Returns freed memory to the system. Otherwise glibc keeps it, which after a session is a few screens' worth.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code, reason = "a function of the C library")]
    {
        // SAFETY: this is glibc's signature, and the function may be called with any value, from any thread.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
