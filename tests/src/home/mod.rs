//! The viewer's home screen, its toolbar and its panels, worked as a user would.

mod screen;
mod toolbar;

use crate::rig::*;

/// Waits for the window of a session, and returns its title.
#[track_caller]
fn wait_for_session(display: &Display) -> String {
    wait_for("a session", || display.focused_title().filter(|title| title.contains("Ctrl+Alt+M")))
}

fn type_line(display: &Display, text: &str) {
    display.xdotool(&["type", &format!("{text}\n")]);
}
