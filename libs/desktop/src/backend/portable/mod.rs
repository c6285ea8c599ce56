//! What Windows and macOS share, through crates that know both. What those lack comes from `system`.

mod absent;
pub mod capture;
mod clipboard;
mod input;
pub mod sound;
mod tray;

pub use absent::{VirtualDesktop, usb};
use clipboard::Clipboard;
use raw_window_handle::RawWindowHandle;
pub use tray::{TrayJob, show_tray};

use crate::hands::Hands;
use crate::stage::Stage;
use crate::{ClipboardContent, ClipboardWatch, Controls, Error, Screen, Windows, system};

#[derive(Default)]
pub struct Desktop {
    stage: Stage,
    clipboard: Clipboard,
}

impl crate::Desktop for Desktop {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        system::prepare_screen()?;
        Ok(Box::new(self.stage.watch(system::capture)?))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        system::prepare_input()?;
        Ok(Box::new(Hands::new(input::Input::new()?)))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        Ok(Box::new(clipboard::Watch::new()))
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        self.clipboard.read()
    }

    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error> {
        self.clipboard.write(clip)
    }

    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        Ok(Box::new(system::TopLevels))
    }
}

/// Both systems have theirs built in.
pub fn has_input_method() -> bool {
    true
}

/// Both systems always manage their windows.
pub fn claim_focus(_: RawWindowHandle) -> Result<(), Error> {
    Ok(())
}

/// Their allocators do so unasked.
pub fn release_memory() {}

pub fn lost(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!(
        "the desktop cannot be used ({cause}); run this in the session of a user who is logged in"
    ))
}
