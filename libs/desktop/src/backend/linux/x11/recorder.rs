//! Notes keys and buttons through the RECORD extension, which takes nothing from the programs that they are meant for.

use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_protocol::message::Button;
use x11rb::connection::Connection;
use x11rb::protocol::record::{self, ConnectionExt, Range, Range8};
use x11rb::protocol::xproto::{self, KeyPressEvent};
use x11rb::x11_utils::TryParse;

use super::Display;
use super::buttons::ButtonMap;
use crate::{Error, InputEvent, Recorder};

const MAX_GESTURES: usize = 50_000;
const FROM_SERVER: u8 = 0;

type Notes = Result<Vec<(Duration, InputEvent)>, Error>;

pub struct X11Recorder {
    control: Display,
    context: record::Context,
    listener: Option<JoinHandle<Notes>>,
}

impl X11Recorder {
    /// The server does nothing else on `data` while it records.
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

fn listen(data: &Display, context: record::Context, started: mpsc::Sender<()>) -> Notes {
    let mut notes = Vec::new();
    let mut started = Some(started);
    let mut last = None;
    let (x, y) = data.pointer()?;
    let mut at = (x.into(), y.into());
    let buttons = ButtonMap::fetch(data)?;
    for reply in data.connection.record_enable_context(context)? {
        let reply = reply?;
        drop(started.take());

        // All five kinds of event have the same layout.
        let events = reply
            .data
            .chunks_exact(32)
            .filter_map(|bytes| KeyPressEvent::try_parse(bytes).ok());
        for (event, _) in events.filter(|_| reply.category == FROM_SERVER) {
            if event.response_type == xproto::MOTION_NOTIFY_EVENT {
                at = (event.root_x.into(), event.root_y.into());
            } else if let Some(gesture) = gesture(&event, at, &buttons).filter(|_| notes.len() <= MAX_GESTURES) {
                let pause = last.replace(event.time).map_or(0, |last| event.time.wrapping_sub(last));
                notes.push((Duration::from_millis(pause.into()), gesture));
            }
        }
    }

    if notes.len() > MAX_GESTURES {
        Err(Error::RecordingTooLong(MAX_GESTURES))
    } else {
        Ok(notes)
    }
}

fn gesture(event: &KeyPressEvent, at: (i32, i32), buttons: &ButtonMap) -> Option<InputEvent> {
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
        wheel @ 4..=7 if is_down => {
            return Some(InputEvent::Wheel(
                [(0, -1), (0, 1), (-1, 0), (1, 0)][usize::from(wheel - 4)],
                at,
            ));
        }
        _ => return None,
    };

    Some(InputEvent::Button(button, is_down, at))
}

impl Recorder for X11Recorder {
    fn stop(mut self: Box<Self>) -> Notes {
        self.disable()?;
        self.listener
            .take()
            .and_then(|listener| listener.join().ok())
            .ok_or(Error::Lost("no recording".into()))?
    }
}

impl Drop for X11Recorder {
    fn drop(&mut self) {
        let _ = self.disable();
    }
}
