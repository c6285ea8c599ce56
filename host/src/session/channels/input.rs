//! The input channel: applies one viewer's mouse and keyboard events to the desktop.

use std::sync::Arc;
use std::time::Duration;

use farhand_desktop::{Controls, Desktop, Error, Key, Lock};
use farhand_protocol::message::Input;
use farhand_protocol::{ChannelSender, Connection, Reason};
use tokio::sync::mpsc::Receiver;

use super::{ChannelError, Worker};
use crate::session::context::SessionContext;

/// While a key or button is held, the host probes the connection this often.
const PROBE_INTERVAL: Duration = Duration::from_millis(400);
/// The host releases what is held if the viewer has not answered for this long.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_HELD: usize = 256;

pub struct InputOwner {
    /// The messages that would release what is held.
    releases: Vec<Input>,
    desktop: Arc<dyn Desktop>,
    sender: ChannelSender<Input>,
    worker: Option<Worker<Input>>,
}

impl InputOwner {
    pub fn new(context: &SessionContext, connection: &Connection) -> Self {
        Self {
            desktop: context.desktop.clone(),
            sender: connection.sender(),
            worker: None,
            releases: Vec::new(),
        }
    }

    pub async fn handle(&mut self, input: Input) -> Result<(), Reason> {
        self.track_held(input);

        let worker = self.worker.get_or_insert_with(|| {
            let desktop = self.desktop.clone();
            Worker::start(self.sender.clone(), move |inputs| apply_all(&*desktop, inputs))
        });
        worker.send(input).await;
        Ok(())
    }

    /// Keeps `releases` in step with what the viewer holds down.
    fn track_held(&mut self, input: Input) {
        let release = match input {
            Input::KeyDown(symbol) => Some(Input::KeyUp(symbol)),
            Input::PlaceDown(place) => Some(Input::PlaceUp(place)),
            Input::ButtonDown(button) => Some(Input::ButtonUp(button)),
            _ => None,
        };

        if input == Input::ReleaseAll {
            self.releases.clear();
        }
        self.releases
            .retain(|&pending| pending != input && Some(pending) != release);

        if let Some(release) = release
            && self.releases.len() < MAX_HELD
        {
            self.releases.push(release);
        }
    }

    /// Probes the viewer once, and releases its keys and buttons if it has gone silent. The session may survive the
    /// silence, but a key must not stay down for all that time.
    ///
    /// While nothing is held, this never returns. It is safe to cancel.
    pub async fn release_if_silent(&mut self) {
        let Some(worker) = self.worker.as_ref().filter(|_| !self.releases.is_empty()) else {
            return std::future::pending().await;
        };

        tokio::time::sleep(PROBE_INTERVAL).await;
        if self.sender.probe() > SILENCE_TIMEOUT {
            worker.send(Input::ReleaseAll).await;
            self.releases.clear();
        }
    }

    pub async fn stop(&mut self) {
        self.releases.clear();
        Worker::finish(self.worker.take()).await;
    }
}

/// The worker's thread. Dropping the controls releases what they hold, however the session ends.
fn apply_all(desktop: &dyn Desktop, mut inputs: Receiver<Input>) -> Result<(), ChannelError> {
    let mut controls = desktop.controls()?;
    while let Some(input) = inputs.blocking_recv() {
        match apply(controls.as_mut(), input) {
            // The system refuses input for now. The viewer waits until the host's user has dealt with that.
            Err(Error::Blocked) => {}
            // A button that the host's user has disabled is no reason to end the session.
            Err(error @ Error::NoSuchButton(_)) => log::warn!("{error}"),
            applied => applied?,
        }
    }
    Ok(())
}

#[deny(clippy::wildcard_enum_match_arm, reason = "a new message must not be ignored")]
fn apply(controls: &mut dyn Controls, input: Input) -> Result<(), Error> {
    match input {
        Input::Move(x, y) => controls.move_to(x.into(), y.into()),
        Input::ButtonDown(button) => controls.button(button, true),
        Input::ButtonUp(button) => controls.button(button, false),
        Input::Wheel(right, down) => controls.wheel(right.into(), down.into()),
        Input::MoveBy(right, down) => controls.move_by(right, down),
        Input::KeyDown(symbol) => key(controls, Key::Symbol(symbol), true),
        Input::KeyUp(symbol) => key(controls, Key::Symbol(symbol), false),
        Input::PlaceDown(place) => key(controls, Key::Place(place), true),
        Input::PlaceUp(place) => key(controls, Key::Place(place), false),
        Input::Locks(caps_lock, num_lock) => {
            for (lock, is_on) in [(Lock::Caps, caps_lock), (Lock::Num, num_lock)] {
                if let Some(is_on) = is_on {
                    key(controls, Key::Lock(lock), is_on)?;
                }
            }
            Ok(())
        }
        Input::ReleaseAll => controls.release_all(),
        _ => controls.release_all(),
    }
}

fn key(controls: &mut dyn Controls, key: Key, is_down: bool) -> Result<(), Error> {
    match controls.key(key, is_down) {
        // The error names the key, and what is typed is never logged.
        Err(Error::NoSuchKey(_)) => {
            log::warn!("a key was lost: the layout lacks it, and has no code to spare");
            Ok(())
        }
        other => other.map(drop),
    }
}
