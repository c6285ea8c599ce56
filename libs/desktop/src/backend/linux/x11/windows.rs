//! Lists, focuses, places and closes top-level windows: through the window manager, or directly if there is none.

use x11rb::CURRENT_TIME;
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    ClientMessageEvent, ConfigureWindowAux, ConnectionExt, EventMask, InputFocus, MapState, StackMode,
};

use super::connection::Display;
use crate::backend::linux::clipboard_formats::decode_latin_1;
use crate::{Error, Window, WindowState, Windows};

/// Tells a window manager that a request comes from the user, and not from a program that wants the focus for itself.
const FROM_PAGER: u32 = 2;

const MAXIMIZED: [&str; 2] = ["_NET_WM_STATE_MAXIMIZED_VERT", "_NET_WM_STATE_MAXIMIZED_HORZ"];
/// ICCCM's state of a minimized window.
const ICONIC: u32 = 3;

pub struct X11Windows(pub Display);

impl Windows for X11Windows {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        let mut windows = Vec::new();
        for handle in self.handles_from_the_bottom()?.into_iter().rev() {
            windows.push(Window {
                handle: handle.into(),
                title: self.title(handle)?,
            });
        }
        Ok(windows)
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        let window = handle as u32;
        if self.0.has_window_manager()? {
            return self.send_to_manager(window, "_NET_ACTIVE_WINDOW", [FROM_PAGER, CURRENT_TIME, 0, 0, 0]);
        }

        let x = &self.0.connection;
        x.configure_window(window, &ConfigureWindowAux::new().stack_mode(StackMode::ABOVE))?;
        x.set_input_focus(InputFocus::POINTER_ROOT, window, CURRENT_TIME)?;
        Ok(x.flush()?)
    }

    /// The focus may be on a descendant of the top-level window.
    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        let x = &self.0.connection;
        let mut window = x.get_input_focus()?.reply()?.focus;

        while u64::from(window) != handle {
            let Ok(tree) = x.query_tree(window)?.reply() else {
                return Ok(false);
            };
            window = tree.parent;
        }
        Ok(true)
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        let window = handle as u32;
        let delete = self.0.atom("WM_DELETE_WINDOW")?;
        if self.0.has_window_manager()? {
            return self.send_to_manager(window, "_NET_CLOSE_WINDOW", [CURRENT_TIME, FROM_PAGER, 0, 0, 0]);
        }

        // A program that cannot be asked to close is disconnected, as a window manager would do.
        let x = &self.0.connection;
        let protocols = self.numbers(window, "WM_PROTOCOLS")?.unwrap_or_default();
        if !protocols.contains(&delete) {
            return Ok(x.kill_client(window)?.check()?);
        }

        let message = ClientMessageEvent::new(32, window, self.0.atom("WM_PROTOCOLS")?, [delete, 0, 0, 0, 0]);
        Ok(x.send_event(false, window, EventMask::NO_EVENT, message)?.check()?)
    }

    fn bounds(&mut self, handle: u64) -> Result<[i32; 4], Error> {
        let window = handle as u32;
        let x = &self.0.connection;
        let geometry = x.get_geometry(window)?.reply()?;
        let corner = x.translate_coordinates(window, self.0.root, 0, 0)?.reply()?;

        let [left, right, top, bottom] = self.frame_extents(window)?;
        Ok([
            i32::from(corner.dst_x) - left,
            i32::from(corner.dst_y) - top,
            i32::from(geometry.width) + left + right,
            i32::from(geometry.height) + top + bottom,
        ])
    }

    fn set_bounds(&mut self, handle: u64, [x, y, width, height]: [i32; 4]) -> Result<(), Error> {
        // The position is that of the frame's top left corner, and all four values are given.
        const FLAGS: u32 = 1 | 0xf << 8 | FROM_PAGER << 12;

        let window = handle as u32;
        let [left, right, top, bottom] = self.frame_extents(window)?;
        let [width, height] = [width - left - right, height - top - bottom].map(|length| length.max(1) as u32);
        if self.0.has_window_manager()? {
            return self.send_to_manager(
                window,
                "_NET_MOVERESIZE_WINDOW",
                [FLAGS, x as u32, y as u32, width, height],
            );
        }

        let changes = ConfigureWindowAux::new().x(x).y(y).width(width).height(height);
        Ok(self.0.connection.configure_window(window, &changes)?.check()?)
    }

    fn state(&mut self, handle: u64) -> Result<WindowState, Error> {
        let window = handle as u32;
        let flags = self.numbers(window, "_NET_WM_STATE")?.unwrap_or_default();
        let has = |name| Ok::<_, Error>(flags.contains(&self.0.atom(name)?));

        Ok(if has("_NET_WM_STATE_HIDDEN")? {
            WindowState::Minimized
        } else if has(MAXIMIZED[0])? && has(MAXIMIZED[1])? {
            WindowState::Maximized
        } else {
            WindowState::Normal
        })
    }

    fn set_state(&mut self, handle: u64, state: WindowState) -> Result<(), Error> {
        let window = handle as u32;
        if !self.0.has_window_manager()? {
            return Err(Error::Unsupported(
                "has no window manager to minimize or maximize a window; start one".to_owned(),
            ));
        }
        if state == WindowState::Minimized {
            return self.send_to_manager(window, "WM_CHANGE_STATE", [ICONIC, 0, 0, 0, 0]);
        }

        if self.state(handle)? == WindowState::Minimized {
            self.focus(handle)?;
        }
        let adds = u32::from(state == WindowState::Maximized);
        let change = [
            adds,
            self.0.atom(MAXIMIZED[0])?,
            self.0.atom(MAXIMIZED[1])?,
            FROM_PAGER,
            0,
        ];
        self.send_to_manager(window, "_NET_WM_STATE", change)
    }
}

impl X11Windows {
    /// How far the frame reaches beyond a window: to the left, the right, the top and the bottom.
    fn frame_extents(&self, window: u32) -> Result<[i32; 4], Error> {
        let border = self.0.connection.get_geometry(window)?.reply()?.border_width;
        let extents = self
            .numbers(window, "_NET_FRAME_EXTENTS")?
            .and_then(|extents| <[u32; 4]>::try_from(extents).ok());
        Ok(extents.map_or([border.into(); 4], |extents| {
            extents.map(|extent| i32::from(extent as u16))
        }))
    }

    /// The windows that the window manager lists, or else the visible children of the root.
    fn handles_from_the_bottom(&self) -> Result<Vec<u32>, Error> {
        let root = self.0.root;
        let by_stacking = self.numbers(root, "_NET_CLIENT_LIST_STACKING")?;
        let by_age = self.numbers(root, "_NET_CLIENT_LIST")?;
        if let Some(handles) = by_stacking.or(by_age)
            && self.0.has_window_manager()?
        {
            return Ok(handles);
        }

        let mut handles = Vec::new();
        for child in self.0.connection.query_tree(root)?.reply()?.children {
            if self.is_visible(child)? {
                handles.push(child);
            }
        }
        Ok(handles)
    }

    /// Reads a property that is a list of 32-bit numbers.
    fn numbers(&self, window: u32, name: &str) -> Result<Option<Vec<u32>>, Error> {
        let property = self.0.property(window, name)?;
        Ok(property.and_then(|property| Some(property.value32()?.collect())))
    }

    fn title(&self, window: u32) -> Result<String, Error> {
        let modern = self.0.property(window, "_NET_WM_NAME")?;
        let legacy = self.0.property(window, "WM_NAME")?;

        // The legacy property should be Latin-1, but many programs put UTF-8 there.
        let bytes = modern.or(legacy).map(|property| property.value);
        Ok(decode_latin_1(bytes.unwrap_or_default()))
    }

    fn is_visible(&self, window: u32) -> Result<bool, Error> {
        let Ok(attributes) = self.0.connection.get_window_attributes(window)?.reply() else {
            return Ok(false);
        };
        Ok(attributes.map_state == MapState::VIEWABLE && !attributes.override_redirect)
    }

    fn send_to_manager(&self, window: u32, name: &str, data: [u32; 5]) -> Result<(), Error> {
        let mask = EventMask::SUBSTRUCTURE_REDIRECT | EventMask::SUBSTRUCTURE_NOTIFY;
        let message = ClientMessageEvent::new(32, window, self.0.atom(name)?, data);
        Ok(self
            .0
            .connection
            .send_event(false, self.0.root, mask, message)?
            .check()?)
    }
}
