//! A connection to an X server, with the requests that several modules need.

use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use x11rb::connection::{Connection, RequestConnection};
use x11rb::errors::{ConnectionError, ReplyError, ReplyOrIdError};
use x11rb::protocol::Event;
use x11rb::protocol::xproto::{Atom, AtomEnum, ConnectionExt as _, EventMask, GetPropertyReply, Window};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::rust_connection::RustConnection;
use x11rb::{CURRENT_TIME, NONE};

use crate::Error;

/// The most that is read of a property, in words of four bytes.
const MAX_PROPERTY_WORDS: u32 = 16 << 10;

pub struct Display {
    pub connection: RustConnection,
    pub screen: usize,
    pub root: Window,
}

impl Display {
    /// Connects to the display of this name, which must have all of `extensions`.
    pub fn open(name: &str, extensions: &[&'static str]) -> Result<Self, Error> {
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

        Ok(Self {
            root: connection.setup().roots[screen].root,
            screen,
            connection,
        })
    }

    /// Waits for an event. Returns `None` once the deadline has passed.
    pub fn next_event(&self, deadline: Option<Instant>) -> Result<Option<Event>, Error> {
        let x = &self.connection;
        loop {
            x.flush()?;
            if let Some(event) = x.poll_for_event()? {
                return Ok(Some(event));
            }

            let remaining = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let timeout = remaining.and_then(|remaining| Timespec::try_from(remaining).ok());
            match poll(&mut [PollFd::new(x.stream(), PollFlags::IN)], timeout.as_ref()) {
                Ok(0) => return Ok(None),
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    pub fn pointer(&self) -> Result<(i16, i16), Error> {
        let pointer = self.connection.query_pointer(self.root)?.reply()?;
        Ok((pointer.root_x, pointer.root_y))
    }

    /// Queues a key or button event, through XTEST.
    pub fn inject(&self, event_type: u8, code: u8) -> Result<(), Error> {
        self.connection
            .xtest_fake_input(event_type, code, CURRENT_TIME, NONE, 0, 0, 0)?;
        Ok(())
    }

    pub fn atom(&self, name: &str) -> Result<Atom, Error> {
        Ok(self.connection.intern_atom(false, name.as_bytes())?.reply()?.atom)
    }

    /// Reads a property. Returns `None` if the window lacks it, or has gone.
    pub fn property(&self, window: Window, name: &str) -> Result<Option<GetPropertyReply>, Error> {
        let atom = self.atom(name)?;
        let request = self
            .connection
            .get_property(false, window, atom, AtomEnum::ANY, 0, MAX_PROPERTY_WORDS)?;
        Ok(request.reply().ok().filter(|reply| reply.type_ != NONE))
    }

    /// Whether a window manager is running. Its properties would not show that, because they stay after it has ended.
    pub fn has_window_manager(&self) -> Result<bool, Error> {
        let root = self.connection.get_window_attributes(self.root)?.reply()?;
        Ok(root.all_event_masks.contains(EventMask::SUBSTRUCTURE_REDIRECT))
    }
}

/// Tests a key's bit in one of the server's bit maps of all keys.
pub fn has_key_bit(bits: &[u8; 32], code: u8) -> bool {
    bits[usize::from(code / 8)] & (1 << (code % 8)) != 0
}

/// Lets `?` convert these error types to [`Error::Lost`].
macro_rules! impl_from_for_lost {
    ($($source:ty),*) => {$(
        #[doc(hidden)]
        impl From<$source> for Error {
            fn from(cause: $source) -> Self {
                Self::Lost(cause.to_string())
            }
        }
    )*};
}

impl_from_for_lost!(ConnectionError, ReplyError, ReplyOrIdError, Errno);
