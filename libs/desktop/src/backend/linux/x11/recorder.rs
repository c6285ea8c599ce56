//! Records keys and buttons through the RECORD extension. The programs that they are meant for still receive them.

use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_protocol::message::Button;
use x11rb::connection::Connection;
use x11rb::protocol::record::{self, ConnectionExt, Range, Range8};
use x11rb::protocol::xproto::{self, KeyPressEvent};
use x11rb::x11_utils::TryParse;

use super::buttons::ButtonMap;
use super::connection::Display;
use crate::{Error, InputEvent, Recorder};

const MAX_EVENTS: usize = 50_000;
/// The category of replies that carry input events.
const FROM_SERVER: u8 = 0;

type Recording = Result<Vec<(Duration, InputEvent)>, Error>;

pub struct X11Recorder {
    control: Display,
    context: record::Context,
    listener: Option<JoinHandle<Recording>>,
}

impl X11Recorder {
    /// This needs two connections, because the server answers nothing else on `data` while it records.
    pub fn start(control: Display, data: Display) -> Result<Self, Error> {
        let x = &control.connection;
        let events = Range8 {
            first: xproto::KEY_PRESS_EVENT,
            last: xproto::MOTION_NOTIFY_EVENT,
        };
        let context = x.generate_id()?;
        let range = Range {
            device_events: events,
            ..Range::default()
        };
        x.record_create_context(context, 0, &[record::CS::ALL_CLIENTS.into()], &[range])?
            .check()?;

        let (started, start) = mpsc::channel();
        let listener = std::thread::Builder::new().spawn(move || listen(&data, context, started))?;

        // Nothing that is done after this returns may be missed.
        let _ = start.recv();
        Ok(Self {
            control,
            context,
            listener: Some(listener),
        })
    }

    fn disable(&self) -> Result<(), Error> {
        Ok(self.control.connection.record_disable_context(self.context)?.check()?)
    }
}

/// Records until the context is disabled. Drops `started` once the recording has begun.
fn listen(data: &Display, context: record::Context, started: mpsc::Sender<()>) -> Recording {
    let mut recorded = Vec::new();
    let mut started = Some(started);
    let mut last_time = None;
    let (x, y) = data.pointer()?;
    let mut position = (x.into(), y.into());
    let buttons = ButtonMap::fetch(data)?;
    for reply in data.connection.record_enable_context(context)? {
        let reply = reply?;
        drop(started.take());

        if reply.category != FROM_SERVER {
            continue;
        }

        for bytes in reply.data.chunks_exact(32) {
            // All five kinds of event have the same layout.
            let Ok((event, _)) = KeyPressEvent::try_parse(bytes) else {
                continue;
            };

            if event.response_type == xproto::MOTION_NOTIFY_EVENT {
                position = (event.root_x.into(), event.root_y.into());
            } else if recorded.len() <= MAX_EVENTS
                && let Some(input) = to_input_event(&event, position, &buttons)
            {
                let pause = event.time.wrapping_sub(last_time.unwrap_or(event.time));
                last_time = Some(event.time);
                recorded.push((Duration::from_millis(pause.into()), input));
            }
        }
    }

    if recorded.len() > MAX_EVENTS {
        Err(Error::RecordingTooLong(MAX_EVENTS))
    } else {
        Ok(recorded)
    }
}

fn to_input_event(event: &KeyPressEvent, position: (i32, i32), buttons: &ButtonMap) -> Option<InputEvent> {
    let is_down = [xproto::KEY_PRESS_EVENT, xproto::BUTTON_PRESS_EVENT].contains(&event.response_type);
    if event.response_type <= xproto::KEY_RELEASE_EVENT {
        return Some(InputEvent::Key(event.detail.into(), is_down));
    }

    let button = match buttons.logical(event.detail)? {
        1 => Button::Left,
        2 => Button::Middle,
        3 => Button::Right,
        8 => Button::Back,
        9 => Button::Forward,
        4 if is_down => return Some(InputEvent::Wheel((0, -1), position)),
        5 if is_down => return Some(InputEvent::Wheel((0, 1), position)),
        6 if is_down => return Some(InputEvent::Wheel((-1, 0), position)),
        7 if is_down => return Some(InputEvent::Wheel((1, 0), position)),
        _ => return None,
    };

    Some(InputEvent::Button(button, is_down, position))
}

impl Recorder for X11Recorder {
    fn stop(mut self: Box<Self>) -> Recording {
        self.disable()?;

        match self.listener.take().map(JoinHandle::join) {
            Some(Ok(recording)) => recording,
            Some(Err(_)) | None => Err(Error::Lost("no recording".into())),
        }
    }
}

impl Drop for X11Recorder {
    fn drop(&mut self) {
        let _ = self.disable();
    }
}
