//! Works the mouse and keyboard for one viewer.

use std::sync::Arc;
use std::time::Duration;

use farhand_desktop::{Controls, Desktop, Error, Key, Lock};
use farhand_protocol::message::Input;
use farhand_protocol::{Connection, Outlet, Reason};

use super::Worker;
use crate::session::Machine;

/// While something is held, the viewer is asked this often whether it is there, and given this long to say so.
const PROBE: Duration = Duration::from_millis(400);
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_HELD: usize = 256;

pub struct InputOwner {
    /// The messages that would release what is held.
    releases: Vec<Input>,
    desktop: Arc<dyn Desktop>,
    outlet: Outlet<Input>,
    worker: Option<Worker<Input>>,
}

impl InputOwner {
    pub fn new(machine: &Machine, connection: &Connection) -> Self {
        Self {
            desktop: machine.desktop.clone(),
            outlet: connection.outlet(),
            worker: None,
            releases: Vec::new(),
        }
    }

    pub async fn handle(&mut self, input: Input) -> Result<(), Reason> {
        let release = match input {
            Input::KeyDown(symbol) => Some(Input::KeyUp(symbol)),
            Input::PlaceDown(place) => Some(Input::PlaceUp(place)),
            Input::ButtonDown(button) => Some(Input::ButtonUp(button)),
            _ => None,
        };

        self.releases
            .retain(|&it| it != input && Some(it) != release && input != Input::ReleaseAll);
        self.releases.extend(release.filter(|_| self.releases.len() < MAX_HELD));

        let worker = self.worker.get_or_insert_with(|| {
            let desktop = self.desktop.clone();
            Worker::start(self.outlet.clone(), move |mut inputs| {
                // Dropping the controls releases what they hold, however the session ends.
                let mut controls = desktop.controls()?;
                while let Some(input) = inputs.blocking_recv() {
                    match apply(controls.as_mut(), input) {
                        // The viewer waits for whoever sits there to see to it.
                        Err(Error::Blocked) => {}
                        // A button that the host's user has disabled is no reason to end the session.
                        Err(error @ Error::NoSuchButton(_)) => log::warn!("{error}"),
                        applied => applied?,
                    }
                }
                Ok(())
            })
        });

        worker.send(input).await;
        Ok(())
    }

    /// Lets go of what a viewer holds once that has gone silent: its session may last, but a key must not stay down all
    /// the while. Safe to cancel.
    pub async fn guard(&mut self) {
        let Some(worker) = self.worker.as_ref().filter(|_| !self.releases.is_empty()) else {
            return std::future::pending().await;
        };

        tokio::time::sleep(PROBE).await;
        if self.outlet.probe() > PATIENCE {
            worker.send(Input::ReleaseAll).await;
            self.releases.clear();
        }
    }

    pub async fn stop(&mut self) {
        self.releases.clear();
        Worker::finish(self.worker.take()).await;
    }
}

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
