//! The only crate that knows an operating system.
//!
//! The rest of Farhand sees a [`Desktop`], from which each user takes a [`Screen`], [`Controls`] or a
//! [`ClipboardWatch`] of its own. Beside it are [`Audio`], [`usb`], a [`Folder`] for other people's files, and a
//! [`Home`] for our own.
//!
//! Each system has a folder, which is `system` to the rest. `unix` is what Linux and macOS share, and `portable` what
//! Windows and macOS do.

mod automation;
mod deprecated;
mod hands;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(any(windows, target_os = "macos"))]
mod portable;
pub mod qwerty;
mod service;
mod sound;
mod stage;
mod tray;
pub mod usb;
mod window_display;
#[cfg(windows)]
mod windows;

use std::ops::ControlFlow;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub use automation::{Element, ElementFilter, Hotkey, InputEvent, Recorder, Window, Windows};
#[allow(deprecated)]
pub use deprecated::*;
use farhand_codec::{Frame, Rect};
use farhand_protocol::message::{Button, CursorShape, Keysym, Monitors};
use raw_window_handle::HasWindowHandle;
pub use service::ServiceConfig;
pub use sound::{Audio, SAMPLE_RATE, SoundSource, SoundStream};
pub use system::{Service, VirtualDesktop};
pub use tray::{Notifier, Tray, TrayContent};
pub use window_display::{KeyboardState, WindowDisplay};

#[cfg(target_os = "linux")]
use self::linux as system;
#[cfg(target_os = "macos")]
use self::macos as system;
#[cfg(windows)]
use self::windows as system;

/// The desktop of the user who started this program. Nothing is contacted until it is used.
pub fn current() -> Arc<dyn Desktop> {
    Arc::new(system::Desktop::default())
}

/// Whether the user has an input method, which then does all composing.
pub fn has_input_method() -> bool {
    system::has_input_method()
}

/// Gives a new window of this program the keyboard, if there is no window manager to do so, as on a kiosk.
pub fn claim_focus(window: &impl HasWindowHandle) -> Result<(), Error> {
    window
        .window_handle()
        .map_or(Ok(()), |handle| system::claim_focus(handle.as_raw()))
}

/// The [`Key::Place`] of the key for which a window of this system has been given this scan code.
pub fn place_of(scancode: u32) -> Option<u16> {
    system::place_of(scancode)
}

/// Does `work` so that a [`Tray`] can be shown meanwhile, for which macOS needs the main thread. Call it on that.
pub fn with_main_loop<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    system::with_main_loop(work)
}

fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A desktop that can be watched and worked.
pub trait Desktop: Send + Sync {
    /// A new watcher, which tracks changes for itself alone and costs nothing once it is dropped.
    fn screen(&self) -> Result<Box<dyn Screen>, Error>;
    /// A new mouse and keyboard.
    fn controls(&self) -> Result<Box<dyn Controls>, Error>;
    /// A new watcher of the clipboard. Call it within a Tokio runtime.
    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error>;
    /// What is on the clipboard. This waits for the program that copied it.
    fn read_clipboard(&self) -> Result<ClipboardContent, Error>;
    /// Puts `clip` on the clipboard, where it stays while this program runs.
    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error>;

    /// Has the desktop ask its user for the screen, and perhaps for input too, if it is one that asks; and waits for
    /// the answer. Otherwise it asks for both when it is first used.
    fn ask_consent(&self, _for_input: bool) -> Result<(), Error> {
        Ok(())
    }

    /// Its windows.
    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        Err(Error::Unsupported("does not tell of its windows".to_owned()))
    }

    /// Shows the parts of its programs' interfaces to `visit`, parents first, until that breaks.
    fn elements(
        &self,
        _within: ElementFilter<'_>,
        _visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        Err(Error::Unsupported(
            "does not tell of its programs' interfaces".to_owned(),
        ))
    }

    /// Starts to note what anyone does with the mouse and keyboard.
    fn recorder(&self) -> Result<Box<dyn Recorder>, Error> {
        Err(Error::Unsupported("does not let input be recorded".to_owned()))
    }

    /// Claims the combination of the keys with these codes: any modifiers, and one other.
    fn hotkey(&self, _codes: &[u32]) -> Result<Box<dyn Hotkey>, Error> {
        Err(Error::Unsupported("has no hotkeys".to_owned()))
    }

    /// Makes the program that `command` starts show its windows here.
    fn invite(&self, _command: &mut Command) {}
}

/// Hears of copying.
pub trait ClipboardWatch: Send {
    /// Ready when something has been copied since the last time, by this program too.
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>>;
}

/// The content of a clipboard, in each form that it has. It is not `Debug`, so that it cannot be logged.
#[derive(Default)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct ClipboardContent {
    pub text: String,
    pub html: String,
    pub png: Vec<u8>,
    /// What was copied and is in none of these forms. Only reading sets this.
    pub left_out: Option<UnsupportedContent>,
}

/// What a clipboard holds that a [`ClipboardContent`] cannot.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum UnsupportedContent {
    #[error("what was copied is not text, HTML or a picture in a usual format; send it as a file")]
    OtherForm,
    #[error("the picture that was copied cannot be read ({0}); send it as a file")]
    Picture(String),
}

impl ClipboardContent {
    /// The most bytes in all its forms together.
    pub const MAX_BYTES: usize = 64 << 20;

    /// The text, the HTML and the image. A form that it lacks is empty.
    pub fn parts(&self) -> [&[u8]; 3] {
        [self.text.as_bytes(), self.html.as_bytes(), &self.png]
    }

    /// The bytes in all its forms together.
    pub fn size(&self) -> usize {
        self.parts().iter().map(|part| part.len()).sum()
    }
}

/// Watches the screen and the cursor.
pub trait Screen: Send {
    /// Sleeps until there may be news, the [`Self::waker`] is woken, or `timeout` has passed.
    ///
    /// Damage that has been reported is no news: its owner may leave it to gather for as long as it likes.
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error>;
    /// Ends a wait, from any thread.
    fn waker(&self) -> Waker;
    /// Whether anything may have changed since the last capture.
    fn is_damaged(&self) -> bool;
    /// The screen as it is now, without the cursor. `damage` is replaced by rectangles that cover all that has changed.
    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error>;
    /// Confines captures to the monitor with this name or number, whenever there is one.
    fn show(&mut self, monitor: Option<String>);
    /// The monitors, if they have changed since the last call or [`Self::show`] has been called.
    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error>;
    /// The cursor's shape, if it has changed since the last call.
    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error>;
    /// The cursor's position, if it has changed since the last call.
    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error>;
}

/// A mouse and keyboard. Whatever they hold when dropped is released.
pub trait Controls: Send {
    /// Puts the pointer at this pixel, or at the nearest one on the screen.
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error>;
    /// Moves the pointer by this many pixels, as a mouse would.
    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error>;
    /// Presses or releases a button.
    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error>;
    /// Turns the wheel by whole notches.
    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error>;
    /// Presses or releases a key. Returns the system's code for it, if a key was found.
    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error>;
    /// Releases every key and button that these controls hold.
    fn release_all(&mut self) -> Result<(), Error>;
    /// Waits until all of the above has taken effect, and tells where the pointer is.
    fn pointer(&mut self) -> Result<(i32, i32), Error>;
    /// The screen's width and height.
    fn screen_size(&mut self) -> Result<(u32, u32), Error>;
    /// The system's code for a key, if the keyboard has it.
    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error>;
    /// The system's code for a button.
    fn button_code(&self, button: Button) -> u32;
    /// Whether the key with this code is held, by anyone.
    fn is_key_down(&mut self, code: u32) -> Result<bool, Error>;

    /// Whether a button that these controls do not hold seems down: a click is still on its way, or somebody holds it.
    fn is_click_pending(&mut self) -> Result<bool, Error> {
        Ok(false)
    }
}

/// The ways to name a key. A held `Symbol` or `Place` does not repeat by itself, but each time it is pressed again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Key {
    /// Whatever makes this symbol appear, under any layout and whichever of Shift and Caps Lock are on.
    Symbol(Keysym),
    /// The key that bears this symbol. Modifiers that are held apply to it: with Shift, `a` types `A`.
    Labelled(Keysym),
    /// The key with this code of the system's.
    Code(u32),
    /// The key at this place: a Linux input event code, on every system.
    Place(u16),
    /// A lock itself, and not its key: down turns it on, and up turns it off. It is never held.
    Lock(Lock),
}

/// A modifier that stays on until its key is pressed again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Lock {
    Caps,
    Num,
}

/// Why the desktop cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Error {
    #[error(
        "there is no display, as DISPLAY is not set; run this in a desktop session, or serve one with --virtual 1280x720"
    )]
    NoDisplay,
    #[error("cannot open display {name} ({cause}); check DISPLAY and XAUTHORITY, or serve one with --virtual 1280x720")]
    CannotOpen { name: String, cause: String },
    #[error("the display {0}")]
    Unsupported(String),
    #[error("the display failed ({0}); check that its server is still running")]
    Lost(String),
    #[error("the keyboard has no key {0}; use another, or a layout that has it")]
    NoSuchKey(String),
    #[error("the pointer's mapping has no button {0}; give it one, as with `xmodmap -e \"pointer = default\"`")]
    NoSuchButton(u8),
    #[error("cannot start a virtual desktop ({0}); check that Xvfb is installed (Debian: apt-get install xvfb)")]
    Virtual(String),
    #[error("what was copied is larger than the limit of {} MiB; send it as a file", ClipboardContent::MAX_BYTES >> 20)]
    ClipTooLarge,
    #[error("the program that copied does not hand it over; copy it again")]
    ClipWithheld,
    #[error("the USB device at {0}")]
    Usb(String),
    #[error(
        "the accessibility bus does not answer ({0}); check that at-spi2-core is installed and runs on this desktop"
    )]
    NoAccessibility(String),
    #[error("the recording has more than its limit of {0} presses and releases; make it in parts")]
    RecordingTooLong(usize),
    #[error("the hotkey {0}")]
    Hotkey(&'static str),
    #[error("the host's user has paused sharing; try again when it has been resumed")]
    Paused,
    #[error("the host takes no input from afar while its user is asked to admit someone; try again in a minute")]
    Asking,
    /// The desktop's user was asked, and did not agree. This has the cause and the remedy, as have the next two.
    #[error("{0}")]
    Declined(String),
    /// The system's settings do not allow it.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
    #[error(
        "the system takes no input now, as it is locked or an administrator's program is in front; see to that there"
    )]
    Blocked,
}

#[doc(hidden)]
impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        Self::Lost(cause.to_string())
    }
}
