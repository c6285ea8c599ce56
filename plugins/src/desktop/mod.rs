//! Commands on what a user sees and works.

mod accessibility;
mod clipboard;
mod filming;
mod images;
mod ink;
mod keyboard;
mod keys;
mod mouse;
mod ocr;
mod pixels;
mod recording;
mod screen;
mod text;
mod windows;

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_actions::{Context, Registry, Stop};
use farhand_desktop::{Controls, Desktop};
use farhand_protocol::message::Button;
pub use filming::Filming;
pub use keys::{KeyName, key_codes, keys_of, symbol_named, symbol_of};
pub use mouse::{ButtonName, click};
pub use screen::{Region, look};

pub fn register(registry: &mut Registry) {
    mouse::register(registry);
    keyboard::register(registry);
    screen::register(registry);
    images::register(registry);
    pixels::register(registry);
    text::register(registry);
    windows::register(registry);
    accessibility::register(registry);
    clipboard::register(registry);
    recording::register(registry);
    filming::register(registry);
}

/// The desktop of one run. It has one set of controls, so a key stays down from step to step until the plan ends.
pub struct Workplace {
    desktop: Arc<dyn Desktop>,
    controls: Option<Box<dyn Controls>>,
    clicked_at: Option<Instant>,
}

impl Workplace {
    pub fn new(desktop: Arc<dyn Desktop>) -> Self {
        Self {
            desktop,
            controls: None,
            clicked_at: None,
        }
    }
}

/// A clone has controls of its own.
impl Clone for Workplace {
    fn clone(&self) -> Self {
        Self {
            clicked_at: self.clicked_at,
            ..Self::new(self.desktop.clone())
        }
    }
}

fn desktop(context: &mut Context<'_>) -> Result<Arc<dyn Desktop>, Stop> {
    Ok(context.resource::<Workplace>()?.desktop.clone())
}

fn controls<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    let workplace = context.resource::<Workplace>()?;
    let controls = workplace
        .controls
        .take()
        .map_or_else(|| workplace.desktop.controls(), Ok)?;
    Ok(workplace.controls.insert(controls).as_mut())
}

fn press_button(context: &mut Context<'_>, button: Button, is_down: bool) -> Result<(), Stop> {
    context.resource::<Workplace>()?.clicked_at = Some(Instant::now());
    Ok(controls(context)?.button(button, is_down)?)
}

/// The controls, once a window manager has passed on the last click and has had time to give the focus to what was
/// clicked. Nothing tells when it has, or whether it will, and keys that come sooner go to what had the focus before.
fn keyboard<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    const FOCUS_TIME: Duration = Duration::from_millis(150);
    const CLICK_TIME: Duration = Duration::from_secs(5);
    if let Some(clicked_at) = context.resource::<Workplace>()?.clicked_at.take() {
        let mut pending_at = clicked_at;
        while clicked_at.elapsed() < CLICK_TIME && controls(context)?.is_click_pending()? {
            context.sleep(FOCUS_TIME / 30)?;
            pending_at = Instant::now();
        }
        context.sleep(FOCUS_TIME.saturating_sub(pending_at.elapsed()))?;
    }

    controls(context)
}

/// Returns `value` once the desktop has acted on all input so far: a step that has ended has happened.
fn done<T: serde::Serialize>(context: &mut Context<'_>, value: T) -> Result<serde_json::Value, Stop> {
    controls(context)?.pointer()?;
    Ok(serde_json::to_value(value)?)
}

fn off_screen((x, y): (i32, i32), (width, height): (u32, u32)) -> Stop {
    Stop::Failed(format!(
        "({x}, {y}) is off the screen, which is {width}x{height}; give a point on it"
    ))
}
