//! Linux: X11 or Wayland, whichever the session is; PulseAudio, systemd and the session bus.

mod atspi;
mod clip_forms;
pub mod pulse;
mod service;
mod session;
mod toolkit;
mod tray;
pub mod usb;
mod wayland;
mod x11;

pub use pulse as sound;
use raw_window_handle::RawWindowHandle;
pub use service::Service;
pub use session::Session as Desktop;
pub use toolkit::ToolkitConnection;
pub use tray::{show_notices, show_tray};
pub use x11::VirtualDesktop;

use crate::Error;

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
