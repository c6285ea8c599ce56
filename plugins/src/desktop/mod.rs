//! Commands on the mouse, the keyboard and the screen.

mod keyboard;
mod keys;
mod mouse;
mod screen;

use std::sync::Arc;

use farhand_actions::{Context, Registry, Stop};
use farhand_desktop::{Controls, Desktop};

pub fn register(registry: &mut Registry) {
    mouse::register(registry);
    keyboard::register(registry);
    screen::register(registry);
}

/// The desktop of one run. It has one set of controls, so a key stays down from step to step until the plan ends.
pub struct Workplace {
    desktop: Arc<dyn Desktop>,
    controls: Option<Box<dyn Controls>>,
}

impl Workplace {
    pub fn new(desktop: Arc<dyn Desktop>) -> Self {
        Self { desktop, controls: None }
    }
}

fn controls<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    let workplace = context.resource::<Workplace>()?;
    let controls = workplace.controls.take().map_or_else(|| workplace.desktop.controls(), Ok)?;
    Ok(workplace.controls.insert(controls).as_mut())
}

/// Returns `value` once the desktop has acted on all input so far: a step that has ended has happened.
fn done<T: serde::Serialize>(context: &mut Context<'_>, value: T) -> Result<serde_json::Value, Stop> {
    controls(context)?.pointer()?;
    Ok(serde_json::to_value(value)?)
}
