//! Wayland. A compositor that has wlroots' protocols is used through those, and any other through the desktop portal.
//!
//! Its libraries are loaded when they are first needed, so a machine that has none still runs the host.

mod clipboard;
mod compositor;
mod keymap;
mod outputs;
mod pipewire;
mod portal;
mod wlroots;

use std::sync::OnceLock;

use compositor::Compositor;
use farhand_protocol::message::Button;
use portal::Portal;
use wlroots::Wlroots;

use super::x11::X11;
use crate::{ClipboardContent, ClipboardWatch, Controls, Desktop, Error, Screen, Windows};

/// A key's code is its place and this, as in X11.
const CODE_OFFSET: u32 = 8;

/// How far a notch of the wheel scrolls, as libinput has it.
const NOTCH: i32 = 15;

/// Whether this program has been told of a compositor.
pub fn is_named() -> bool {
    std::env::var_os("WAYLAND_DISPLAY").is_some_and(|name| !name.is_empty())
}

#[derive(Default)]
pub struct Wayland {
    /// The names of the compositor's protocols.
    protocols: OnceLock<Vec<String>>,
    wlroots: Wlroots,
    portal: Portal,
}

impl Wayland {
    fn has(&self, protocol: &str) -> Result<bool, Error> {
        let known = match self.protocols.get() {
            Some(known) => known,
            None => Compositor::connect().map(|compositor| self.protocols.get_or_init(|| compositor.protocols()))?,
        };
        Ok(known.iter().any(|name| name == protocol))
    }

    fn is_wlroots(&self) -> Result<bool, Error> {
        self.has("zwlr_screencopy_manager_v1")
    }

    /// GNOME lets no program without a window at the clipboard, but keeps XWayland's in step with it.
    fn other_clipboard(&self) -> Result<Option<X11>, Error> {
        if self.has("ext_data_control_manager_v1")? || self.has("zwlr_data_control_manager_v1")? {
            return Ok(None);
        }

        let lacking = "shares its clipboard only through XWayland; turn that on, and set DISPLAY";
        Some(X11::new(None))
            .filter(X11::is_named)
            .map(Some)
            .ok_or_else(|| Error::Unsupported(lacking.to_owned()))
    }
}

impl Desktop for Wayland {
    fn ask_consent(&self, for_input: bool) -> Result<(), Error> {
        if self.is_wlroots()? {
            Ok(())
        } else {
            self.portal.ask_consent(for_input)
        }
    }

    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        Ok(Box::new(if self.is_wlroots()? {
            self.wlroots.screen()
        } else {
            self.portal.screen()
        }?))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        if self.is_wlroots()? {
            self.wlroots.controls()
        } else {
            self.portal.controls()
        }
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        self.other_clipboard()?
            .map_or_else(clipboard::watch, |x11| x11.watch_clipboard())
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        self.other_clipboard()?
            .map_or_else(clipboard::read, |x11| x11.read_clipboard())
    }

    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error> {
        match self.other_clipboard()? {
            Some(x11) => x11.write_clipboard(clip),
            None => clipboard::write(clip),
        }
    }

    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        Ok(Box::new(wlroots::Toplevels::open()?))
    }
}

/// Its Linux input event code.
fn button_place(button: Button) -> u16 {
    match button {
        Button::Left => 0x110,
        Button::Right => 0x111,
        Button::Middle => 0x112,
        Button::Back => 0x113,
        _ => 0x114,
    }
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::Lost(cause.to_string())
}
