//! What plans use besides pixels and input: windows, accessible elements, input recording and hotkeys.

use std::time::Duration;

use farhand_protocol::message::Button;

use super::error::Error;

/// A program's top-level window.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Window {
    /// The system's ID for the window.
    pub handle: u64,
    /// The title, which may be empty.
    pub title: String,
}

/// Lists and controls a desktop's top-level windows.
pub trait Windows: Send {
    /// Lists the windows, the frontmost first.
    fn list(&mut self) -> Result<Vec<Window>, Error>;
    /// Asks for a window to be raised and focused.
    fn focus(&mut self, handle: u64) -> Result<(), Error>;
    /// Whether a window has the keyboard focus.
    fn has_focus(&mut self, handle: u64) -> Result<bool, Error>;
    /// Asks a window's program to close it, as its close button would.
    fn close(&mut self, handle: u64) -> Result<(), Error>;

    /// A window's left, top, width and height, with its frame.
    fn bounds(&mut self, _handle: u64) -> Result<[i32; 4], Error> {
        Err(no_arranging())
    }

    /// Asks for a window to have these bounds.
    fn set_bounds(&mut self, _handle: u64, _bounds: [i32; 4]) -> Result<(), Error> {
        Err(no_arranging())
    }

    /// Whether a window is minimized or maximized.
    fn state(&mut self, _handle: u64) -> Result<WindowState, Error> {
        Err(no_arranging())
    }

    /// Asks for a window to be minimized, maximized or neither.
    fn set_state(&mut self, _handle: u64, _state: WindowState) -> Result<(), Error> {
        Err(no_arranging())
    }
}

fn no_arranging() -> Error {
    Error::Unsupported("lets no other program place its windows; use the desktop's own shortcuts".to_owned())
}

/// How a window is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum WindowState {
    Normal,
    Minimized,
    Maximized,
}

/// A part of a program's user interface, as it is exposed to screen readers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Element {
    /// The element's label.
    pub name: String,
    /// The kind of element, as in `push button`.
    pub role: String,
    /// Left, top, width and height; all 0 if it is not on the screen.
    pub bounds: [i32; 4],
    /// The name of its program.
    pub app_name: String,
    /// The process ID of its program.
    pub process_id: u32,
    /// The system's ID for the element.
    pub native_id: String,
    /// Whether the element accepts input.
    pub is_enabled: bool,
}

/// Selects [`Element`]s. Each field is matched as a substring, ignoring case, so an empty one matches everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct ElementFilter<'a> {
    /// A part of the program's name.
    pub app: &'a str,
    /// A part of the window's title.
    pub window: &'a str,
}

/// A recorded input event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InputEvent {
    /// The key with this system-specific code went down (true) or up.
    Key(u32, bool),
    /// A button went down (true) or up, at this point.
    Button(Button, bool, (i32, i32)),
    /// The wheel turned by this many notches to the right and down, at this point.
    Wheel((i32, i32), (i32, i32)),
}

/// Records mouse and keyboard input, until it is stopped or dropped.
pub trait Recorder: Send {
    /// Stops, and returns the events, each with the time since the previous one.
    fn stop(self: Box<Self>) -> Result<Vec<(Duration, InputEvent)>, Error>;
}

/// A global key combination. No other program receives it until this is dropped.
pub trait Hotkey: Send {
    /// Waits for at most `timeout`, and returns whether the hotkey has been pressed and all its keys released again.
    fn wait(&mut self, timeout: Duration) -> Result<bool, Error>;
}
