//! The CLIPBOARD selection (ICCCM, section 2): hearing of a new owner, reading from one, and being one.

mod read;
mod serve;

use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::task::{Context, Poll, ready};

pub use read::read;
pub use serve::serve;
use tokio::io::Interest;
use tokio::net::UnixStream;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::{ConnectionExt as _, SelectionEventMask};
use x11rb::protocol::xproto::{ConnectionExt as _, CreateWindowAux, EventMask, Window, WindowClass};

use super::Display;
use crate::{ClipboardWatch, Error};

x11rb::atom_manager! {
    Atoms: AtomsCookie {
        CLIPBOARD,
        TARGETS,
        TIMESTAMP,
        INCR,
        UTF8_STRING,
        PLAIN_UTF8: b"text/plain;charset=utf-8",
        PLAIN: b"text/plain",
        HTML: b"text/html",
        PNG: b"image/png",
        FARHAND_CLIPBOARD,
    }
}

/// A window that is never shown, to trade selections through.
struct Agent {
    display: Display,
    window: Window,
    atoms: Atoms,
}

impl Agent {
    fn new(display: Display) -> Result<Self, Error> {
        let x = &display.connection;
        let window = x.generate_id()?;
        let options = CreateWindowAux::new().event_mask(EventMask::PROPERTY_CHANGE);
        x.create_window(
            0,
            window,
            display.root,
            0,
            0,
            1,
            1,
            0,
            WindowClass::INPUT_ONLY,
            0,
            &options,
        )?;

        let atoms = Atoms::new(x)?.reply()?;
        Ok(Self { display, window, atoms })
    }

    /// Asks to be told of each new owner.
    fn follow_owners(&self) -> Result<(), Error> {
        let x = &self.display.connection;
        let mask = SelectionEventMask::SET_SELECTION_OWNER;
        x.xfixes_query_version(2, 0)?.reply()?;
        Ok(
            x.xfixes_select_selection_input(self.window, self.atoms.CLIPBOARD, mask)?
                .check()?,
        )
    }
}

pub struct Watch {
    /// The connection's socket once more, only to wait on.
    socket: UnixStream,
    agent: Agent,
}

impl Watch {
    pub fn new(display: Display) -> Result<Self, Error> {
        let agent = Agent::new(display)?;
        agent.follow_owners()?;
        let socket = agent.display.connection.stream().as_fd().try_clone_to_owned()?;
        Ok(Self {
            socket: UnixStream::from_std(socket.into())?,
            agent,
        })
    }
}

impl ClipboardWatch for Watch {
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        loop {
            let mut has_changed = false;
            while let Some(event) = self.agent.display.connection.poll_for_event()? {
                has_changed |= matches!(event, Event::XfixesSelectionNotify(it) if it.owner != x11rb::NONE);
            }

            if has_changed {
                return Poll::Ready(Ok(()));
            }

            ready!(self.socket.poll_read_ready(cx))?;

            // This resets the readiness; the reading is done above.
            let _ = self
                .socket
                .try_io(Interest::READABLE, || Err::<(), _>(ErrorKind::WouldBlock.into()));
        }
    }
}
