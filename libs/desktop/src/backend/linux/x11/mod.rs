//! The X Window System. Each screen, set of controls and use of the clipboard has a connection of its own.

mod buttons;
mod clipboard;
mod controls;
mod cursor;
mod display_number;
mod hotkey;
mod keyboard;
mod keymap;
mod monitors;
mod ping;
mod pixels;
mod recorder;
mod screen;
mod windows;
mod xvfb;

use std::ops::ControlFlow;
use std::process::Command;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use x11rb::connection::{Connection, RequestConnection};
use x11rb::errors::{ConnectionError, ReplyError, ReplyOrIdError};
use x11rb::protocol::Event;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xproto::{AtomEnum, ConnectionExt, InputFocus, Window};
use x11rb::rust_connection::RustConnection;
pub use xvfb::VirtualDesktop;

use crate::{
    ClipboardContent, ClipboardWatch, Controls, Desktop, Element, ElementFilter, Error, Hotkey, KeyboardState,
    Recorder, Screen, Windows,
};

pub struct X11 {
    name: Option<String>,
    /// The address of its session bus, if that is not the one of this process.
    session_bus: Option<String>,
}

impl X11 {
    /// The display of this name, or else the one in `DISPLAY`.
    pub fn new(name: Option<String>) -> Self {
        Self {
            name: name
                .or_else(|| std::env::var("DISPLAY").ok())
                .filter(|name| !name.is_empty()),
            session_bus: None,
        }
    }

    fn with_session_bus(name: String, address: String) -> Self {
        Self {
            name: Some(name),
            session_bus: Some(address),
        }
    }

    pub fn is_named(&self) -> bool {
        self.name.is_some()
    }

    /// Before its version 23, only the names of its outputs tell.
    pub fn is_xwayland(&self) -> Result<bool, Error> {
        let Display {
            connection: x, root, ..
        } = self.connect(&[])?;
        let first_output = || {
            let output = *x
                .randr_get_screen_resources_current(root)
                .ok()?
                .reply()
                .ok()?
                .outputs
                .first()?;

            Some(
                x.randr_get_output_info(output, x11rb::CURRENT_TIME)
                    .ok()?
                    .reply()
                    .ok()?
                    .name,
            )
        };

        Ok(x.extension_information("XWAYLAND")?.is_some()
            || first_output().is_some_and(|it| it.starts_with(b"XWAYLAND")))
    }

    pub fn claim_focus(&self, window: Window) -> Result<(), Error> {
        let display = self.connect(&[])?;
        if !display.has_manager()? {
            display
                .connection
                .set_input_focus(InputFocus::POINTER_ROOT, window, x11rb::CURRENT_TIME)?
                .check()?;
        }
        Ok(())
    }

    pub fn depth(&self) -> Result<u8, Error> {
        let display = self.connect(&[])?;
        Ok(display.connection.setup().roots[display.screen].root_depth)
    }

    pub fn keyboard_state(&self) -> Result<KeyboardState, Error> {
        keyboard::Keyboard::state(&self.connect(&["XKEYBOARD"])?)
    }

    fn connect(&self, extensions: &[&'static str]) -> Result<Display, Error> {
        let name = self.name.as_deref().ok_or(Error::NoDisplay)?;
        let (connection, screen) = RustConnection::connect(Some(name)).map_err(|cause| Error::CannotOpen {
            name: name.to_owned(),
            cause: cause.to_string().trim().replace('\n', " "),
        })?;
        for extension in extensions {
            if connection.extension_information(extension)?.is_none() {
                return Err(Error::Unsupported(format!(
                    "lacks the {extension} extension; enable it in the X server"
                )));
            }
        }

        Ok(Display {
            root: connection.setup().roots[screen].root,
            screen,
            connection,
        })
    }
}

impl Desktop for X11 {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        Ok(Box::new(screen::X11Screen::new(self.connect(&["DAMAGE", "XFIXES"])?)?))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        Ok(Box::new(controls::X11Controls::new(
            self.connect(&["XTEST", "XKEYBOARD"])?,
        )?))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        Ok(Box::new(clipboard::Watch::new(self.connect(&["XFIXES"])?)?))
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        clipboard::read(|| self.connect(&["XFIXES"]))
    }

    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error> {
        clipboard::serve(self.connect(&[])?, clip)
    }

    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        Ok(Box::new(self.connect(&[])?))
    }

    fn elements(
        &self,
        within: ElementFilter<'_>,
        visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        let display = self.connect(&[])?;
        let address = display
            .property(display.root, "AT_SPI_BUS")?
            .and_then(|it| String::from_utf8(it.value).ok());
        super::atspi::walk(address, self.session_bus.as_deref(), within, visit)
    }

    fn recorder(&self) -> Result<Box<dyn Recorder>, Error> {
        Ok(Box::new(recorder::X11Recorder::start(
            self.connect(&["RECORD"])?,
            self.connect(&["RECORD"])?,
        )?))
    }

    fn hotkey(&self, codes: &[u32]) -> Result<Box<dyn Hotkey>, Error> {
        Ok(Box::new(hotkey::X11Hotkey::grab(self.connect(&[])?, codes)?))
    }

    fn invite(&self, command: &mut Command) {
        if let Some(name) = &self.name {
            // Most programs would prefer Wayland, and some look for it even if it is not named.
            command
                .env("DISPLAY", name)
                .env_remove("WAYLAND_DISPLAY")
                .env("XDG_SESSION_TYPE", "x11")
                .env("GDK_BACKEND", "x11");
        }

        if let Some(address) = &self.session_bus {
            command
                .env("DBUS_SESSION_BUS_ADDRESS", address)
                .env_remove("AT_SPI_BUS_ADDRESS");
        }
    }
}

struct Display {
    connection: RustConnection,
    screen: usize,
    root: Window,
}

impl Display {
    /// Whether a window manager has started, and said so.
    fn is_managed(&self) -> Result<bool, Error> {
        let x = &self.connection;
        let name = x.intern_atom(false, b"_NET_CLIENT_LIST")?.reply()?.atom;
        Ok(x.get_property(false, self.root, name, AtomEnum::ANY, 0, 0)?
            .reply()?
            .type_
            != x11rb::NONE)
    }

    /// `None` once the deadline has passed.
    fn next_event(&self, deadline: Option<Instant>) -> Result<Option<Event>, Error> {
        let x = &self.connection;
        loop {
            x.flush()?;
            if let Some(event) = x.poll_for_event()? {
                return Ok(Some(event));
            }

            let left = deadline.and_then(|at| Timespec::try_from(at.saturating_duration_since(Instant::now())).ok());
            match poll(&mut [PollFd::new(x.stream(), PollFlags::IN)], left.as_ref()) {
                Ok(0) => return Ok(None),
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn pointer(&self) -> Result<(i16, i16), Error> {
        let pointer = self.connection.query_pointer(self.root)?.reply()?;
        Ok((pointer.root_x, pointer.root_y))
    }
}

macro_rules! lost_by {
    ($($source:ty),*) => {$(
        #[doc(hidden)]
        impl From<$source> for Error {
            fn from(cause: $source) -> Self {
                Self::Lost(cause.to_string())
            }
        }
    )*};
}

lost_by!(ConnectionError, ReplyError, ReplyOrIdError, Errno);
