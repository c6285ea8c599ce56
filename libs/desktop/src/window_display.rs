//! The display on which this program's own windows are, for what the toolkit does not tell about it.

use std::time::Duration;

use raw_window_handle::HasDisplayHandle;

#[cfg(target_os = "linux")]
use crate::linux::ToolkitConnection;

/// The toolkit's connection to an X server or a Wayland compositor.
pub struct WindowDisplay(ToolkitConnection);

/// The user's own keyboard at one moment.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct KeyboardState {
    pub caps_lock: bool,
    pub num_lock: bool,
    /// Whether the layout in use has the Latin letters.
    pub is_latin: bool,
}

impl WindowDisplay {
    /// `None` on Windows and macOS, where the display lasts as long as the program does.
    pub fn of(toolkit: &impl HasDisplayHandle) -> Option<Self> {
        ToolkitConnection::find(toolkit.display_handle().ok()?).map(Self)
    }

    /// Its name, as `DISPLAY` or `WAYLAND_DISPLAY` has it.
    pub fn name(&self) -> String {
        std::env::var(self.variable()).unwrap_or_default()
    }

    /// The environment variable that names it.
    pub fn variable(&self) -> &'static str {
        if self.0.is_x11() { "DISPLAY" } else { "WAYLAND_DISPLAY" }
    }

    /// The bits of colour in a pixel, on X11.
    pub fn depth(&self) -> Option<u8> {
        self.0.depth()
    }

    /// Tells whether the connection is lost, and waits up to `timeout` for that. `None` waits until it is.
    pub fn wait_for_loss(&self, timeout: Option<Duration>) -> bool {
        self.0.wait_for_loss(timeout)
    }

    /// Keeps Xlib from ending the program when the connection is lost. The thread that has run into the loss sleeps for
    /// ever instead, so another must [wait for it](Self::wait_for_loss) and end the program.
    pub fn disable_exit_on_loss(&self) {
        self.0.disable_exit_on_loss();
    }
}

impl KeyboardState {
    /// That of the X server in `DISPLAY`. `None` on every other system.
    pub fn of_x11() -> Option<Self> {
        ToolkitConnection::keyboard_state()
    }
}

#[cfg(not(target_os = "linux"))]
enum ToolkitConnection {}

#[cfg(not(target_os = "linux"))]
impl ToolkitConnection {
    fn find(_: raw_window_handle::DisplayHandle<'_>) -> Option<Self> {
        None
    }

    fn keyboard_state() -> Option<KeyboardState> {
        None
    }

    fn is_x11(&self) -> bool {
        match *self {}
    }

    fn depth(&self) -> Option<u8> {
        match *self {}
    }

    fn wait_for_loss(&self, _: Option<Duration>) -> bool {
        match *self {}
    }

    fn disable_exit_on_loss(&self) {
        match *self {}
    }
}
