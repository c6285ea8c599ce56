//! The commands that see and control the desktop. This file has the state that they share.

mod accessibility;
mod clipboard;
mod images;
mod input_recording;
mod keyboard;
mod keys;
mod mouse;
mod ocr;
mod ocr_preprocess;
mod pixels;
mod screen;
mod screen_recording;
mod text;
mod window_input;
mod window_placement;
mod windows;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::{Context, Registry, Stop};
use farhand_desktop::{Controls, Desktop, Recorder};
use farhand_protocol::message::Button;
pub use keys::{KeyName, key_codes, parse_combination, symbol_named, symbol_of};
pub use mouse::{ButtonName, click};
pub use screen::{Region, with_screenshot};
use screen_recording::ScreenRecording;

pub fn register(registry: &mut Registry) {
    mouse::register(registry);
    keyboard::register(registry);
    screen::register(registry);
    images::register(registry);
    pixels::register(registry);
    text::register(registry);
    windows::register(registry);
    window_input::register(registry);
    window_placement::register(registry);
    accessibility::register(registry);
    clipboard::register(registry);
    input_recording::register(registry);
    screen_recording::register(registry);
}

/// The recordings that a caller's plans have started and not yet stopped.
#[derive(Default)]
pub struct Recordings {
    input: Mutex<Option<Box<dyn Recorder>>>,
    screen: Mutex<Option<ScreenRecording>>,
}

impl Recordings {
    fn of(context: &mut Context<'_>) -> Result<Arc<Self>, Stop> {
        context.resource().cloned()
    }
}

/// The keyboard and the mouse of one run. It has one set of controls, so a key stays down from step to step until the
/// plan ends.
pub struct InputState {
    desktop: Arc<dyn Desktop>,
    controls: Option<Box<dyn Controls>>,
    clicked_at: Option<Instant>,
}

impl InputState {
    pub fn new(desktop: Arc<dyn Desktop>) -> Self {
        Self {
            desktop,
            controls: None,
            clicked_at: None,
        }
    }
}

/// A clone has controls of its own.
impl Clone for InputState {
    fn clone(&self) -> Self {
        Self {
            clicked_at: self.clicked_at,
            ..Self::new(self.desktop.clone())
        }
    }
}

fn desktop(context: &mut Context<'_>) -> Result<Arc<dyn Desktop>, Stop> {
    Ok(context.resource::<InputState>()?.desktop.clone())
}

/// The run's controls, which are opened on first use.
fn controls<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    let state = context.resource::<InputState>()?;
    let controls = match state.controls.take() {
        Some(controls) => controls,
        None => state.desktop.controls()?,
    };
    Ok(state.controls.insert(controls).as_mut())
}

fn press_button(context: &mut Context<'_>, button: Button, is_down: bool) -> Result<(), Stop> {
    context.resource::<InputState>()?.clicked_at = Some(Instant::now());
    Ok(controls(context)?.button(button, is_down)?)
}

/// Returns the controls for typing, once the window manager has passed on the last click and has had time to focus
/// what was clicked. No event says when it has, or whether it will, and keys that come sooner go to the old focus.
fn keyboard<'c>(context: &'c mut Context<'_>) -> Result<&'c mut dyn Controls, Stop> {
    const FOCUS_DELAY: Duration = Duration::from_millis(150);
    const CLICK_TIMEOUT: Duration = Duration::from_secs(5);

    if let Some(clicked_at) = context.resource::<InputState>()?.clicked_at.take() {
        let mut pending_at = clicked_at;
        while clicked_at.elapsed() < CLICK_TIMEOUT && controls(context)?.is_click_pending()? {
            context.sleep(FOCUS_DELAY / 30)?;
            pending_at = Instant::now();
        }
        context.sleep(FOCUS_DELAY.saturating_sub(pending_at.elapsed()))?;
    }

    controls(context)
}

/// Returns `value` once the desktop has acted on all input so far, so that a step has taken effect when it ends.
fn finish_input<T: serde::Serialize>(context: &mut Context<'_>, value: T) -> Result<serde_json::Value, Stop> {
    // Asking for the pointer is a round trip to the display server.
    controls(context)?.pointer()?;
    Ok(serde_json::to_value(value)?)
}

fn off_screen_error((x, y): (i32, i32), (width, height): (u32, u32)) -> Stop {
    Stop::Failed(format!(
        "({x}, {y}) is off the screen, which is {width}x{height}; give a point on it"
    ))
}
