//! A connection to the compositor, and what it has told so far.

use std::ffi::CString;
use std::fs::File;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wayland_client::backend::WaylandError;
use wayland_client::globals::{GlobalList, registry_queue_init};
use wayland_client::protocol::wl_keyboard::{self, WlKeyboard};
use wayland_client::protocol::wl_seat::{self, Capability, WlSeat};
use wayland_client::{ConnectError, Connection, Dispatch, EventQueue, Proxy, QueueHandle, WEnum};

use super::keymap::Keymap;
use super::lost;
use super::outputs::Outputs;
use super::wlroots::{Shots, Toplevel};
use crate::Error;

const MAX_KEYMAP: u32 = 4 << 20;
const PLUG_TIME: Duration = Duration::from_millis(500);

pub struct Compositor {
    queue: EventQueue<State>,
    globals: GlobalList,
    pub state: State,
}

/// Each part is filled in by the module that asks for it.
#[derive(Default)]
pub struct State {
    pub outputs: Outputs,
    pub shots: Shots,
    pub toplevels: Vec<Toplevel>,
    devices: Option<Capability>,
    keymap: Option<CString>,
}

impl Compositor {
    pub fn connect() -> Result<Self, Error> {
        let connection = Connection::connect_to_env().map_err(|cause| {
            let name = std::env::var("WAYLAND_DISPLAY").unwrap_or_default();
            let remedy = match cause {
                ConnectError::NoWaylandLib => "install libwayland-client0",
                _ => "check WAYLAND_DISPLAY and XDG_RUNTIME_DIR, or serve a display with --virtual 1280x720",
            };
            Error::Unavailable(format!("cannot open the Wayland display {name} ({cause}); {remedy}"))
        })?;

        let (globals, queue) = registry_queue_init(&connection).map_err(lost)?;
        Ok(Self {
            queue,
            globals,
            state: State::default(),
        })
    }

    pub fn protocols(&self) -> Vec<String> {
        self.globals
            .contents()
            .clone_list()
            .into_iter()
            .map(|global| global.interface)
            .collect()
    }

    pub fn handle(&self) -> QueueHandle<State> {
        self.queue.handle()
    }

    pub fn bind<I: Proxy + 'static>(&self, versions: RangeInclusive<u32>) -> Result<I, Error>
    where
        State: Dispatch<I, ()>,
    {
        let lacking = format!("lacks Wayland's {}; use a compositor that has it", I::interface().name);
        self.globals
            .bind(&self.handle(), versions, ())
            .map_err(|_| Error::Unsupported(lacking))
    }

    /// From now on `state.outputs` are kept up to date.
    pub fn follow_outputs(&mut self) -> Result<(), Error> {
        self.state.outputs = Outputs::follow(self.bind(2..=3)?, &self.globals, &self.handle());
        self.roundtrip()
    }

    /// That of the seat's keyboard, if it has one that is whole.
    pub fn keymap(&mut self, seat: &WlSeat) -> Result<Option<Keymap>, Error> {
        self.roundtrip()?;
        if self
            .state
            .devices
            .is_some_and(|devices| devices.contains(Capability::Keyboard))
        {
            let keyboard = seat.get_keyboard(&self.handle(), ());
            self.roundtrip()?;
            keyboard.release();
        }

        Ok(self
            .state
            .keymap
            .take()
            .map(Keymap::parse)
            .transpose()?
            .filter(Keymap::is_whole))
    }

    /// Tells `plug` whether the seat that has been bound lacks a mouse or keyboard. If so, programs are then given time
    /// to take up the new ones, or they would miss the first input.
    pub fn plug_in<T>(&mut self, plug: impl FnOnce(bool) -> Result<T, Error>) -> Result<T, Error> {
        self.roundtrip()?;

        let is_lacking = !self
            .state
            .devices
            .is_some_and(|it| it.contains(Capability::Pointer | Capability::Keyboard));
        let devices = plug(is_lacking)?;
        self.roundtrip()?;
        std::thread::sleep(if is_lacking { PLUG_TIME } else { Duration::ZERO });
        Ok(devices)
    }

    /// Waits until the compositor has done all that has been asked.
    pub fn roundtrip(&mut self) -> Result<(), Error> {
        self.queue.roundtrip(&mut self.state).map(drop).map_err(lost)
    }

    /// Sends what has been asked, and takes the news that comes within `timeout`.
    pub fn dispatch(&mut self, timeout: Duration) -> Result<(), Error> {
        let is_failure = |error: &_| !matches!(error, WaylandError::Io(it) if it.kind() == ErrorKind::WouldBlock);
        let mut failure = self.queue.flush().err().filter(is_failure);
        if let Some(reading) = self.queue.prepare_read() {
            let socket = reading.connection_fd();
            let timeout = Timespec::try_from(timeout).ok();
            if poll(&mut [PollFd::new(&socket, PollFlags::IN)], timeout.as_ref()) == Ok(1) {
                failure = failure.or(reading.read().err().filter(is_failure));
            }
        }

        self.queue.dispatch_pending(&mut self.state).map_err(lost)?;
        failure.map_or(Ok(()), |cause| Err(lost(cause)))
    }
}

impl Dispatch<WlSeat, ()> for State {
    fn event(state: &mut Self, _: &WlSeat, event: wl_seat::Event, _: &(), _: &Connection, _: &QueueHandle<Self>) {
        if let wl_seat::Event::Capabilities {
            capabilities: WEnum::Value(devices),
        } = event
        {
            state.devices = Some(devices);
        }
    }
}

impl Dispatch<WlKeyboard, ()> for State {
    fn event(
        state: &mut Self,
        _: &WlKeyboard,
        event: wl_keyboard::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wl_keyboard::Event::Keymap {
            fd,
            size: size @ 2..=MAX_KEYMAP,
            ..
        } = event
        {
            let mut text = vec![0; size as usize];
            let read = File::from(fd).read_exact_at(&mut text, 0);
            text.retain(|&byte| byte != 0);
            state.keymap = read.ok().and(CString::new(text).ok());
        }
    }
}
