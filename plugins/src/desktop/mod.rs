//! Commands on the mouse, the keyboard and the screen.

mod keyboard;
mod keys;
mod mouse;
mod screen;

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_actions::{Context, Registry, Stop};
use farhand_desktop::{Controls, Desktop};
use farhand_protocol::message::Button;

pub fn register(registry: &mut Registry) {
    mouse::register(registry);
    keyboard::register(registry);
    screen::register(registry);
}

/// The desktop of one run. It has one set of controls, so a key stays down from step to step until the plan ends.
pub struct Workplace {
    desktop: Arc<dyn Desktop>,
    controls: Option<Box<dyn Controls>>,
    clicked_at: Option<Instant>,
}

impl Workplace {
    pub fn new(desktop: Arc<dyn Desktop>) -> Self {
        Self { desktop, controls: None, clicked_at: None }
    }
}

fn controls<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    let workplace = context.resource::<Workplace>()?;
    let controls = workplace.controls.take().map_or_else(|| workplace.desktop.controls(), Ok)?;
    Ok(workplace.controls.insert(controls).as_mut())
}

fn press_button(context: &mut Context<'_>, button: Button, is_down: bool) -> Result<(), Stop> {
    context.resource::<Workplace>()?.clicked_at = Some(Instant::now());
    Ok(controls(context)?.button(button, is_down)?)
}

/// The controls, once a window manager has had time to give the focus to what was last clicked. Nothing tells when it
/// has, or whether it will, and keys that come sooner go to the window that had the focus before.
fn keyboard<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    const FOCUS_TIME: Duration = Duration::from_millis(150);
    if let Some(clicked_at) = context.resource::<Workplace>()?.clicked_at.take() {
        context.sleep(FOCUS_TIME.saturating_sub(clicked_at.elapsed()))?;
    }
    controls(context)
}

/// Returns `value` once the desktop has acted on all input so far: a step that has ended has happened.
fn done<T: serde::Serialize>(context: &mut Context<'_>, value: T) -> Result<serde_json::Value, Stop> {
    controls(context)?.pointer()?;
    Ok(serde_json::to_value(value)?)
}
