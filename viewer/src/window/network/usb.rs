//! The window's owner of the USB channel. It lists the devices of both ends, and passes them through.

use farhand_channels::{Error, usb};
use farhand_protocol::message::{Envelope, Usb, UsbDevice};
use farhand_protocol::{Closed, Connection, Permission, Pipe, Pipes, Reason};
use tokio::task::JoinSet;

use super::describe_error;
use crate::window::state::{Passthrough, PassthroughStatus, SharedState, Side, UsbState};

pub struct UsbChannel {
    pipes: Pipes<Usb>,
    state: SharedState,
    /// The tasks that keep the two lists of devices up to date.
    watchers: JoinSet<()>,
}

impl UsbChannel {
    pub fn new(connection: &Connection, state: SharedState) -> Self {
        Self {
            pipes: Pipes::new(connection),
            state,
            watchers: JoinSet::new(),
        }
    }

    pub fn handle(&self, message: Envelope) -> Result<(), Reason> {
        self.pipes.handle(message)?;
        Ok(())
    }

    /// Stops watching, and gives every device back.
    pub fn abort_all(&mut self) {
        self.watchers = JoinSet::new();
        self.pipes.close_all();
        self.state.update(|state| state.usb = UsbState::default());
    }

    /// Starts or stops watching the devices. They are watched only while the user looks at them.
    pub fn watch_devices(&mut self, is_wanted: bool) {
        if !is_wanted || !self.state.allows(Permission::Usb) {
            self.watchers = JoinSet::new();
        } else if self.watchers.is_empty() {
            self.watchers.spawn(watch_host(self.pipes.open(), self.state.clone()));
            self.watchers.spawn(watch_viewer(self.state.clone()));
        }
    }

    pub fn start_passthrough(&self, side: Side, device: UsbDevice) {
        if !self.state.allows(Permission::Usb) {
            return;
        }
        self.stop_passthrough(side, &device.place);

        let place = device.place.clone();
        let task = tokio::spawn(pass_through(self.pipes.open(), side, device, self.state.clone()));
        let passthrough = Passthrough {
            side,
            place,
            status: PassthroughStatus::Starting,
            task: task.abort_handle(),
        };
        self.state.update(|state| state.usb.passthroughs.push(passthrough));
    }

    pub fn stop_passthrough(&self, side: Side, place: &str) {
        self.state.update(|state| {
            state
                .usb
                .passthroughs
                .retain(|passthrough| !passthrough.is_for(side, place));
        });
    }
}

async fn watch_host(pipe: Pipe<Usb>, state: SharedState) {
    if let Err(error) = pipe.send(&Usb::Watch).await {
        store_devices(&state, Side::Host, Err(error.into()));
        return;
    }

    loop {
        let devices = crate::usb::next_remote_devices(&pipe).await;
        let has_failed = devices.is_err();
        store_devices(&state, Side::Host, devices);
        if has_failed {
            return;
        }
    }
}

async fn watch_viewer(state: SharedState) {
    let mut known: Option<Vec<UsbDevice>> = None;
    loop {
        let devices = usb::next_devices(known.as_deref()).await;
        known = devices.as_ref().ok().cloned();
        store_devices(&state, Side::Viewer, devices);
        if known.is_none() {
            return;
        }
    }
}

fn store_devices(state: &SharedState, side: Side, devices: Result<Vec<UsbDevice>, Error>) {
    let devices = devices.map_err(|error| describe_error(state.tr, error));
    state.update(|state| state.usb.devices[side as usize] = Some(devices));
}

/// Lends or borrows `device` until either end stops, and keeps its status up to date.
async fn pass_through(pipe: Pipe<Usb>, side: Side, device: UsbDevice, state: SharedState) {
    let place = device.place.clone();
    let on_ready = {
        let state = state.clone();
        let place = place.clone();
        move |device: &UsbDevice, port| {
            let attach_command = usb::attach_command(device, port);
            set_status(&state, side, &place, PassthroughStatus::Ready { attach_command });
        }
    };

    let result = match side {
        Side::Viewer => usb::lend(pipe, device.clone(), move |port| on_ready(&device, port)).await,
        Side::Host => match usb::listen(None).await {
            Ok(listener) => crate::usb::borrow(pipe, &place, &listener, on_ready).await,
            Err(error) => Err(error),
        },
    };

    let reason = describe_error(state.tr, result.err().unwrap_or(Closed.into()));
    set_status(&state, side, &place, PassthroughStatus::Ended { reason });
}

fn set_status(state: &SharedState, side: Side, place: &str, status: PassthroughStatus) {
    state.update(|state| {
        let mut passthroughs = state.usb.passthroughs.iter_mut();
        if let Some(passthrough) = passthroughs.find(|passthrough| passthrough.is_for(side, place)) {
            passthrough.status = status;
        }
    });
}
