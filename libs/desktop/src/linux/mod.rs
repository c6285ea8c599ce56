//! Linux: X11 or Wayland, whichever the session is; PulseAudio, systemd and the session bus.

mod atspi;
mod clip_forms;
mod memory;
pub mod pulse;
mod service;
mod session;
mod toolkit;
mod tray;
pub mod usb;
mod wayland;
mod x11;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use memory::release_memory;
pub use pulse as sound;
use raw_window_handle::RawWindowHandle;
use rustix::process::{Signal, set_parent_process_death_signal};
pub use service::Service;
pub use session::Session as Desktop;
pub use toolkit::ToolkitConnection;
pub use tray::{show_notices, show_tray};
pub use x11::VirtualDesktop;

use crate::Error;
pub use crate::unix::*;

/// X11's own input method drops a dead key that does not combine, and the letter with it. Wayland's does no harm.
pub fn has_input_method() -> bool {
    let modifiers = std::env::var("XMODIFIERS").unwrap_or_default();
    wayland::is_named()
        || modifiers
            .split_once("@im=")
            .is_some_and(|(_, name)| !["", "none", "local"].contains(&name))
}

pub fn claim_focus(window: RawWindowHandle) -> Result<(), Error> {
    match window {
        RawWindowHandle::Xlib(handle) => x11::X11::new(None).claim_focus(handle.window as u32),
        _ => Ok(()),
    }
}

pub fn place_of(scancode: u32) -> Option<u16> {
    scancode.try_into().ok()
}

pub fn with_main_loop<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    work()
}

/// A short way to a folder that is open.
pub fn short_path(folder: &File, _path: &Path) -> PathBuf {
    Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string())
}

/// This very program, even if its file has been replaced since.
pub fn own_path() -> PathBuf {
    "/proc/self/exe".into()
}

pub fn end_with_this_thread(command: &mut Command, signal: Signal) {
    #[allow(unsafe_code, reason = "a system call between fork and exec")]
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(move || Ok(set_parent_process_death_signal(Some(signal))?))
    };
}

pub fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}
