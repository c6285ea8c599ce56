//! Works the mouse and keyboard for one viewer.

use std::sync::Arc;

use farhand_desktop::{Controls, Desktop, Error, Key};
use farhand_protocol::message::Input;
use farhand_protocol::{Connection, Outlet, Reason};

use super::Worker;
use crate::session::Machine;

pub struct InputOwner {
    desktop: Arc<dyn Desktop>,
    outlet: Outlet<Input>,
    worker: Option<Worker<Input>>,
}

impl InputOwner {
    pub fn new(machine: &Machine, connection: &Connection) -> Self {
        Self { desktop: machine.desktop.clone(), outlet: connection.outlet(), worker: None }
    }

    pub async fn handle(&mut self, input: Input) -> Result<(), Reason> {
        let worker = self.worker.get_or_insert_with(|| {
            let desktop = self.desktop.clone();
            Worker::start(self.outlet.clone(), move |mut inputs| {
                // Dropping the controls releases what they hold, however the session ends.
                let mut controls = desktop.controls()?;
                while let Some(input) = inputs.blocking_recv() {
                    apply(controls.as_mut(), input)?;
                }
                Ok(())
            })
        });
        worker.send(input).await;
        Ok(())
    }

    pub async fn finish(self) {
        Worker::finish(self.worker).await;
    }
}

fn apply(controls: &mut dyn Controls, input: Input) -> Result<(), Error> {
    match input {
        Input::Move(x, y) => controls.move_to(x.into(), y.into()),
        Input::ButtonDown(button) => controls.button(button, true),
        Input::ButtonUp(button) => controls.button(button, false),
        Input::Wheel(right, down) => controls.wheel(right.into(), down.into()),
        Input::KeyDown(symbol) => match controls.key(Key::Symbol(symbol), true) {
            // The error names the key, and what is typed is never logged.
            Err(Error::NoSuchKey(_)) => {
                log::warn!("a key was lost: the layout lacks it, and has no code to spare");
                Ok(())
            }
            other => other.map(drop),
        },
        Input::KeyUp(symbol) => controls.key(Key::Symbol(symbol), false).map(drop),
        _ => controls.release_all(),
    }
}
