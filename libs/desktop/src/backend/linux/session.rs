//! Chooses between X11 and Wayland when the desktop is first used.

use std::ops::ControlFlow;
use std::process::Command;
use std::sync::OnceLock;

use super::wayland::{self, Wayland};
use super::x11::X11;
use crate::{
    ClipboardContent, ClipboardWatch, Controls, Desktop, Element, ElementFilter, Error, Hotkey, Recorder, Screen,
    Windows,
};

#[derive(Default)]
pub struct Session(OnceLock<Box<dyn Desktop>>);

impl Session {
    /// A failure is not remembered, as the display may yet come.
    fn chosen(&self) -> Result<&dyn Desktop, Error> {
        if let Some(chosen) = self.0.get() {
            return Ok(&**chosen);
        }

        let x11 = X11::new(None);

        // A real X server is meant even within a Wayland session. XWayland has only some of the windows.
        let chosen: Box<dyn Desktop> = match x11.is_xwayland() {
            Ok(false) => Box::new(x11),
            _ if wayland::is_named() => Box::new(Wayland::default()),
            Ok(true) => {
                return Err(Error::Unavailable(
                    "DISPLAY is XWayland, which has only some of the desktop's windows; set WAYLAND_DISPLAY too, or \
                     run this within the desktop session"
                        .to_owned(),
                ));
            }
            Err(error) => return Err(error),
        };

        Ok(&**self.0.get_or_init(|| chosen))
    }

    /// XWayland's clipboard is the whole desktop's, so it will do where its screen will not.
    fn clipboard<T>(&self, work: impl FnOnce(&dyn Desktop) -> Result<T, Error>) -> Result<T, Error> {
        if wayland::is_named() {
            work(self.chosen()?)
        } else {
            work(&X11::new(None))
        }
    }
}

impl Desktop for Session {
    fn ask_consent(&self, for_input: bool) -> Result<(), Error> {
        self.chosen()?.ask_consent(for_input)
    }

    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        self.chosen()?.screen()
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        self.chosen()?.controls()
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        self.clipboard(|desktop| desktop.watch_clipboard())
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        self.clipboard(|desktop| desktop.read_clipboard())
    }

    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error> {
        self.clipboard(|desktop| desktop.write_clipboard(clip))
    }

    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        self.chosen()?.windows()
    }

    fn elements(
        &self,
        within: ElementFilter<'_>,
        visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        self.chosen()?.elements(within, visit)
    }

    fn recorder(&self) -> Result<Box<dyn Recorder>, Error> {
        self.chosen()?.recorder()
    }

    fn hotkey(&self, codes: &[u32]) -> Result<Box<dyn Hotkey>, Error> {
        self.chosen()?.hotkey(codes)
    }

    fn invite(&self, command: &mut Command) {
        self.chosen().iter().for_each(|desktop| desktop.invite(command));
    }
}
