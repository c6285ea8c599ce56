//! Tracks the compositor's top-level windows, from the events of wlr-foreign-toplevel-management.

use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, event_created_child};
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_handle_v1::{
    self as handle, ZwlrForeignToplevelHandleV1 as Handle,
};
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_manager_v1::{
    self as manager, ZwlrForeignToplevelManagerV1 as Manager,
};

use super::State;

pub struct Toplevel {
    pub proxy: Handle,
    pub title: String,
    pub is_active: bool,
}

impl Toplevel {
    /// The window's ID on this connection.
    pub fn handle(&self) -> u64 {
        self.proxy.id().protocol_id().into()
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
        let Some(index) = state.toplevels.iter().position(|toplevel| toplevel.proxy == *proxy) else {
            return;
        };

        match event {
            handle::Event::Title { title } => state.toplevels[index].title = title,
            handle::Event::State { state: flags } => {
                let active = u32::from(handle::State::Activated).to_ne_bytes();
                state.toplevels[index].is_active = flags.as_chunks().0.contains(&active);
            }
            // The proxy is not destroyed, so that its ID is never reused for another window.
            handle::Event::Closed => drop(state.toplevels.remove(index)),
            _ => {}
        }
    }
}
