//! Access to the desktop: screen, input, clipboard, windows, sound, USB and the tray.
//!
//! [`current`] returns a [`Desktop`], from which each user takes a [`Screen`], [`Controls`] or a [`ClipboardWatch`] of
//! its own. Beside it are [`Audio`], [`usb`], [`Tray`] and [`Service`]. Files and processes are in `farhand-system`.
//!
//! The crate has four layers, each of which imports only from those after it:
//!
//! 1. The other top-level modules are the public entry points. They call the back end.
//! 2. `backend` has a folder for each operating system, and chooses one. A new platform goes there.
//! 3. `common` has logic that back ends share, such as one capture for many screens, and mapping symbols to keys.
//! 4. `api` has the traits that a back end implements, and their types.

mod api;
mod backend;
mod common;
mod deprecated;
pub mod qwerty;
#[doc(hidden)]
pub mod seat;
mod session;
mod sound;
mod tray;
pub mod usb;
mod window_display;

pub use api::automation::{Element, ElementFilter, Hotkey, InputEvent, Recorder, Window, WindowState, Windows};
pub use api::clipboard::{ClipboardContent, ClipboardWatch, FilePromise, PromiseState, UnsupportedContent};
pub use api::desktop::Desktop;
pub use api::error::Error;
pub use api::input::{Controls, Key, KeyboardState, Lock};
pub use api::machine::{KeepAwake, Privacy, PrivacyEnd};
pub use api::marks::{Mark, MarkLayer};
pub use api::screen::Screen;
pub use api::service::ServiceConfig;
pub use api::sound::{SAMPLE_RATE, SoundSource};
pub use api::tray::TrayContent;
pub use api::virtual_desktop::VirtualOptions;
pub use backend::{Service, VirtualDesktop, VirtualDisplay};
#[allow(deprecated)]
pub use deprecated::*;
pub use session::{claim_focus, current, has_input_method, place_of, run_internal_program, with_main_loop};
pub use sound::{Audio, SoundStream};
pub use tray::{Notifier, Tray};
pub use window_display::{ShortcutInhibitor, WindowDisplay};
