//! macOS.

pub mod keys;
mod permissions;
mod service;
mod shell;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use enigo::{Coordinate, Enigo, Mouse};
pub use keys::place_of;
use objc2::rc::autoreleasepool;
use objc2_app_kit::NSPasteboard;
use objc2_core_graphics::CGEvent;
pub use permissions::{prepare_input, prepare_screen};
use rustix::process::Signal;
pub use service::Service;
pub use shell::{TopLevels, show_notices, tray_thread, with_main_loop};

use crate::Error;
pub use crate::portable::*;
use crate::stage::Painter;
pub use crate::unix::*;

pub const LINE_END: &str = "\n";
/// How long a motion is given to arrive.
const MOVE_TIME: Duration = Duration::from_millis(20);

/// Two on a Retina display.
pub fn pixels_per_point(monitor: &xcap::Monitor) -> f32 {
    monitor.scale_factor().unwrap_or(1.0)
}

pub fn capture(painter: &Painter) -> Result<(), Error> {
    let follow_cursor = |painter: &Painter| {
        let point = CGEvent::location(CGEvent::new(None).as_deref());
        painter.move_cursor([point.x, point.y]);
    };
    capture::run(painter, |_| None, follow_cursor)
}

/// `enigo` clicks where the system says that the pointer is, so that has to have arrived.
pub fn move_pointer(enigo: &mut Enigo, [x, y]: [i32; 2]) -> Result<(), Error> {
    let start = Instant::now();
    enigo.move_mouse(x, y, Coordinate::Abs).map_err(|_| Error::Blocked)?;
    while enigo.location().is_ok_and(|at| at != (x, y)) && start.elapsed() < MOVE_TIME {
        std::thread::sleep(MOVE_TIME / 40);
    }
    Ok(())
}

pub fn clipboard_serial() -> i64 {
    autoreleasepool(|_| NSPasteboard::generalPasteboard().changeCount() as i64)
}

pub fn short_path(_folder: &File, path: &Path) -> PathBuf {
    path.to_owned()
}

pub fn own_path() -> PathBuf {
    std::env::current_exe().unwrap_or_default()
}

/// macOS cannot. A plugin whose host has died sees the end of its input.
pub fn end_with_this_thread(_: &mut Command, _: Signal) {}

#[allow(unsafe_code, reason = "a function of the C library")]
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid action, and with no new one given, the old one is only read into it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
