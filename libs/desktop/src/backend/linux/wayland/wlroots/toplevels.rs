//! Lists, focuses and closes windows, through wlr-foreign-toplevel-management.

use wayland_client::protocol::wl_seat::WlSeat;
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_manager_v1::ZwlrForeignToplevelManagerV1;

use crate::backend::linux::wayland::compositor::{Compositor, Toplevel};
use crate::{Error, Window, Windows};

/// A window's handle is valid only with the `Toplevels` that listed it.
pub struct Toplevels {
    compositor: Compositor,
    seat: WlSeat,
}

impl Toplevels {
    pub fn open() -> Result<Self, Error> {
        let compositor = Compositor::connect()?;
        if compositor.bind::<ZwlrForeignToplevelManagerV1>(1..=1).is_err() {
            let problem = "does not tell of its windows; use X11, or a compositor like sway";
            return Err(Error::Unsupported(problem.to_owned()));
        }

        let seat = compositor.bind(1..=1)?;
        Ok(Self { compositor, seat })
    }

    fn find(&mut self, handle: u64) -> Result<Option<&Toplevel>, Error> {
        self.compositor.roundtrip()?;

        let toplevels = &self.compositor.state.toplevels;
        Ok(toplevels.iter().find(|toplevel| toplevel.handle() == handle))
    }
}

impl Windows for Toplevels {
    /// The compositor does not report the stacking order. So the focused window comes first, and then the newest.
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        self.compositor.roundtrip()?;

        let mut toplevels: Vec<&Toplevel> = self.compositor.state.toplevels.iter().rev().collect();
        toplevels.sort_by_key(|toplevel| !toplevel.is_active);

        let describe = |toplevel: &Toplevel| Window {
            handle: toplevel.handle(),
            title: toplevel.title.clone(),
        };
        Ok(toplevels.into_iter().map(describe).collect())
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        let seat = self.seat.clone();
        if let Some(toplevel) = self.find(handle)? {
            toplevel.proxy.activate(&seat);
        }
        self.compositor.roundtrip()
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        Ok(self.find(handle)?.is_some_and(|toplevel| toplevel.is_active))
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        if let Some(toplevel) = self.find(handle)? {
            toplevel.proxy.close();
        }
        self.compositor.roundtrip()
    }
}
