//! What plans see of a desktop besides its pixels.

use std::time::Duration;

use farhand_protocol::message::Button;

use crate::Error;

/// A program's top-level window.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Window {
    /// The system's number for it.
    pub handle: u64,
    /// Empty if it has none.
    pub title: String,
}

/// A desktop's windows.
pub trait Windows: Send {
    /// All of them, the frontmost first.
    fn list(&mut self) -> Result<Vec<Window>, Error>;
    /// Asks for a window to be raised and given the keyboard.
    fn focus(&mut self, handle: u64) -> Result<(), Error>;
    /// Whether it has the keyboard.
    fn has_focus(&mut self, handle: u64) -> Result<bool, Error>;
    /// Asks its program to close it, as its close button would.
    fn close(&mut self, handle: u64) -> Result<(), Error>;
}

/// A part of a program's interface, as it is told to screen readers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Element {
    /// Its label.
    pub name: String,
    /// What it is, as in `push button`.
    pub role: String,
    /// Left, top, width and height; all 0 if it is not on the screen.
    pub bounds: [i32; 4],
    /// The name of its program.
    pub app_name: String,
    /// The process of its program.
    pub process_id: u32,
    /// The system's name for it.
    pub native_id: String,
    /// Whether it can be used now.
    pub is_enabled: bool,
}

/// Where to look for [`Element`]s. Both parts are found within a name, in any case; an empty one matches all.
#[derive(Clone, Copy, Debug, Default)]
pub struct ElementFilter<'a> {
    /// A part of the program's name.
    pub app: &'a str,
    /// A part of the window's title.
    pub window: &'a str,
}

/// Something that a user did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InputEvent {
    /// The key with this code of the system's went down (true) or up.
    Key(u32, bool),
    /// A button went down (true) or up, at this point.
    Button(Button, bool, (i32, i32)),
    /// The wheel turned by a notch to the right and down, at this point.
    Wheel((i32, i32), (i32, i32)),
}

/// Notes what is done with the mouse and keyboard, until it is stopped or dropped.
pub trait Recorder: Send {
    /// What was done, each with the time since the one before.
    fn stop(self: Box<Self>) -> Result<Vec<(Duration, InputEvent)>, Error>;
}

/// A combination of keys that no other program gets while this is kept.
pub trait Hotkey: Send {
    /// Waits for at most `timeout`, and returns whether it has been pressed, and all keys let go again.
    fn wait(&mut self, timeout: Duration) -> Result<bool, Error>;
}
