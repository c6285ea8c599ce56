//! Top-level windows: as the window manager lists them, or if there is none, as they stand on the root.

use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ClientMessageEvent, ConfigureWindowAux, ConnectionExt, EventMask, GetPropertyReply, InputFocus,
    MapState, StackMode,
};

use super::Display;
use crate::{Error, Window, Windows};

/// In words of four bytes.
const MAX_PROPERTY: u32 = 16 << 10;
/// Tells a window manager that the user wants this, and not a program that is pushing itself forward.
const FROM_PAGER: u32 = 2;

impl Display {
    fn atom(&self, name: &str) -> Result<Atom, Error> {
        Ok(self.connection.intern_atom(false, name.as_bytes())?.reply()?.atom)
    }

    /// `None` if the window lacks it, or has gone.
    pub(super) fn property(&self, window: u32, name: &str) -> Result<Option<GetPropertyReply>, Error> {
        let reply = self
            .connection
            .get_property(false, window, self.atom(name)?, AtomEnum::ANY, 0, MAX_PROPERTY)?
            .reply();
        Ok(reply.ok().filter(|reply| reply.type_ != x11rb::NONE))
    }

    fn numbers(&self, window: u32, name: &str) -> Result<Option<Vec<u32>>, Error> {
        Ok(self
            .property(window, name)?
            .and_then(|reply| Some(reply.value32()?.collect())))
    }

    /// A manager that has gone leaves its properties behind.
    pub(super) fn has_manager(&self) -> Result<bool, Error> {
        let root = self.connection.get_window_attributes(self.root)?.reply()?;
        Ok(root.all_event_masks.contains(EventMask::SUBSTRUCTURE_REDIRECT))
    }

    fn title(&self, window: u32) -> Result<String, Error> {
        let Some(name) = self
            .property(window, "_NET_WM_NAME")?
            .or(self.property(window, "WM_NAME")?)
        else {
            return Ok(String::new());
        };

        // The older property is Latin-1 by the rules, and UTF-8 from many programs.
        Ok(String::from_utf8(name.value).unwrap_or_else(|it| it.as_bytes().iter().copied().map(char::from).collect()))
    }

    fn is_shown(&self, window: u32) -> Result<bool, Error> {
        let attributes = self.connection.get_window_attributes(window)?.reply();
        Ok(attributes.is_ok_and(|it| it.map_state == MapState::VIEWABLE && !it.override_redirect))
    }

    fn ask_manager(&self, window: u32, name: &str, data: [u32; 5]) -> Result<(), Error> {
        let mask = EventMask::SUBSTRUCTURE_REDIRECT | EventMask::SUBSTRUCTURE_NOTIFY;
        let message = ClientMessageEvent::new(32, window, self.atom(name)?, data);
        Ok(self.connection.send_event(false, self.root, mask, message)?.check()?)
    }
}

impl Windows for Display {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        let listed = self
            .numbers(self.root, "_NET_CLIENT_LIST_STACKING")?
            .or(self.numbers(self.root, "_NET_CLIENT_LIST")?);
        let (handles, is_listed) = match listed {
            Some(handles) if self.has_manager()? => (handles, true),
            _ => (self.connection.query_tree(self.root)?.reply()?.children, false),
        };
        let mut windows = Vec::new();
        for handle in handles.into_iter().rev() {
            if is_listed || self.is_shown(handle)? {
                windows.push(Window {
                    handle: handle.into(),
                    title: self.title(handle)?,
                });
            }
        }
        Ok(windows)
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        let x = &self.connection;
        let window = handle as u32;
        if self.has_manager()? {
            return self.ask_manager(window, "_NET_ACTIVE_WINDOW", [FROM_PAGER, x11rb::CURRENT_TIME, 0, 0, 0]);
        }

        x.configure_window(window, &ConfigureWindowAux::new().stack_mode(StackMode::ABOVE))?;
        x.set_input_focus(InputFocus::POINTER_ROOT, window, x11rb::CURRENT_TIME)?;
        Ok(x.flush()?)
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        let mut window = self.connection.get_input_focus()?.reply()?.focus;
        while u64::from(window) != handle {
            let Ok(tree) = self.connection.query_tree(window)?.reply() else {
                return Ok(false);
            };
            window = tree.parent;
        }
        Ok(true)
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        let x = &self.connection;
        let window = handle as u32;
        let delete = self.atom("WM_DELETE_WINDOW")?;
        if self.has_manager()? {
            return self.ask_manager(window, "_NET_CLOSE_WINDOW", [x11rb::CURRENT_TIME, FROM_PAGER, 0, 0, 0]);
        }

        // A program that cannot be asked is cut off, as a manager would do.
        if !self
            .numbers(window, "WM_PROTOCOLS")?
            .is_some_and(|protocols| protocols.contains(&delete))
        {
            return Ok(x.kill_client(window)?.check()?);
        }

        let message = ClientMessageEvent::new(32, window, self.atom("WM_PROTOCOLS")?, [delete, 0, 0, 0, 0]);
        Ok(x.send_event(false, window, EventMask::NO_EVENT, message)?.check()?)
    }
}
