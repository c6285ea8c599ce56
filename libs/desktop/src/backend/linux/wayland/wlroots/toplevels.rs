//! Windows, through wlr-foreign-toplevel-management.

use wayland_client::protocol::wl_seat::WlSeat;
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, event_created_child};
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_handle_v1::{
    self as handle, ZwlrForeignToplevelHandleV1 as Handle,
};
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_manager_v1::{
    self as manager, ZwlrForeignToplevelManagerV1 as Manager,
};

use super::super::compositor::{Compositor, State};
use crate::{Error, Window, Windows};

pub struct Toplevel {
    proxy: Handle,
    title: String,
    is_active: bool,
}

/// A window's handle holds only for the one of these that listed it.
pub struct Toplevels {
    compositor: Compositor,
    seat: WlSeat,
}

impl Toplevels {
    pub fn open() -> Result<Self, Error> {
        let compositor = Compositor::connect()?;
        let lacking =
            |_| Error::Unsupported("does not tell of its windows; use X11, or a compositor like sway".to_owned());
        compositor.bind::<Manager>(1..=1).map_err(lacking)?;
        Ok(Self {
            seat: compositor.bind(1..=1)?,
            compositor,
        })
    }

    fn find(&mut self, handle: u64) -> Result<Option<&Toplevel>, Error> {
        self.compositor.roundtrip()?;
        Ok(self
            .compositor
            .state
            .toplevels
            .iter()
            .find(|it| u64::from(it.proxy.id().protocol_id()) == handle))
    }
}

impl Windows for Toplevels {
    /// The stacking is not told, so the one with the keyboard comes first, and then the newest.
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        self.compositor.roundtrip()?;

        let mut all: Vec<&Toplevel> = self.compositor.state.toplevels.iter().rev().collect();
        all.sort_by_key(|it| !it.is_active);
        Ok(all
            .iter()
            .map(|it| Window {
                handle: it.proxy.id().protocol_id().into(),
                title: it.title.clone(),
            })
            .collect())
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        let seat = self.seat.clone();
        self.find(handle)?.inspect(|it| it.proxy.activate(&seat));
        self.compositor.roundtrip()
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        Ok(self.find(handle)?.is_some_and(|it| it.is_active))
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        self.find(handle)?.inspect(|it| it.proxy.close());
        self.compositor.roundtrip()
    }
}

impl Dispatch<Manager, ()> for State {
    fn event(state: &mut Self, _: &Manager, event: manager::Event, _: &(), _: &Connection, _: &QueueHandle<Self>) {
        if let manager::Event::Toplevel { toplevel } = event {
            state.toplevels.push(Toplevel {
                proxy: toplevel,
                title: String::new(),
                is_active: false,
            });
        }
    }

    event_created_child!(State, Manager, [manager::EVT_TOPLEVEL_OPCODE => (Handle, ())]);
}

impl Dispatch<Handle, ()> for State {
    fn event(state: &mut Self, proxy: &Handle, event: handle::Event, _: &(), _: &Connection, _: &QueueHandle<Self>) {
        let Some(index) = state.toplevels.iter().position(|it| it.proxy == *proxy) else {
            return;
        };

        match event {
            handle::Event::Title { title } => state.toplevels[index].title = title,
            handle::Event::State { state: flags } => {
                let active = u32::from(handle::State::Activated).to_ne_bytes();
                state.toplevels[index].is_active = flags.as_chunks().0.contains(&active);
            }
            // It is not destroyed, so that its number goes to no other.
            handle::Event::Closed => drop(state.toplevels.remove(index)),
            _ => {}
        }
    }
}
