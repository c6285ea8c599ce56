//! Commands that record a user's keys and clicks, and turn them into a plan.

use std::time::Duration;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::InputEvent;
use farhand_protocol::Permission;
use farhand_protocol::message::Button;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{ButtonName, Recordings, desktop};
use crate::lock;

/// A shorter pause is left out of the plan.
const MIN_PAUSE: Duration = Duration::from_millis(100);
/// A key or a button that is released sooner than this was tapped, and not held.
const MAX_TAP: Duration = Duration::from_millis(400);

pub fn register(registry: &mut Registry) {
    registry.add::<Start>().add::<Finish>();
}

/// Start to note the keys, clicks and scrolling of whoever works this desktop. Returns false if that is being done
/// already.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Start {}

impl Command for Start {
    const NAME: &str = "AC_record";
    // It reads what the user types, which seeing the screen does not allow.
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let recordings = Recordings::of(context)?;
        let mut recorder = lock(&recordings.input);
        if recorder.is_some() {
            return Ok(false.into());
        }

        *recorder = Some(desktop(context)?.recorder()?);
        Ok(true.into())
    }
}

/// Stop noting. Returns a plan that does the same again, with its pauses; AC_execute_action runs it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Finish {}

impl Command for Finish {
    const NAME: &str = "AC_stop_record";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Some(recorder) = lock(&Recordings::of(context)?.input).take() else {
            return Err(Stop::because("nothing is being recorded; use AC_record first"));
        };
        Ok(to_plan(&recorder.stop()?))
    }
}

/// Converts events, each with the pause before it, to steps. A press that is soon followed by its own release becomes
/// one step. Keys are named by their codes, because modifiers are recorded too.
fn to_plan(mut events: &[(Duration, InputEvent)]) -> Value {
    let mut steps = Vec::new();
    while let [(pause, event), rest @ ..] = events {
        let is_tap = rest
            .first()
            .is_some_and(|(held, next)| *held < MAX_TAP && Some(*next) == release_of(*event));

        if *pause >= MIN_PAUSE {
            steps.push(json!(["AC_sleep", {"seconds": pause.as_secs_f64()}]));
        }
        if let Some(step) = to_step(*event, is_tap) {
            steps.push(step);
        }
        events = if is_tap { &rest[1..] } else { rest };
    }
    steps.into()
}

fn release_of(event: InputEvent) -> Option<InputEvent> {
    match event {
        InputEvent::Key(code, true) => Some(InputEvent::Key(code, false)),
        InputEvent::Button(button, true, position) => Some(InputEvent::Button(button, false, position)),
        _ => None,
    }
}

fn to_step(event: InputEvent, is_tap: bool) -> Option<Value> {
    match event {
        InputEvent::Key(code, is_down) => {
            let command = match (is_tap, is_down) {
                (true, _) => "AC_type_keyboard",
                (false, true) => "AC_press_keyboard_key",
                (false, false) => "AC_release_keyboard_key",
            };
            Some(json!([command, {"keycode": code}]))
        }
        InputEvent::Button(Button::Left, _, (x, y)) if is_tap => Some(json!(["AC_mouse_left", {"x": x, "y": y}])),
        InputEvent::Button(button, is_down, (x, y)) => {
            let command = match (is_tap, is_down) {
                (true, _) => "AC_click_mouse",
                (false, true) => "AC_press_mouse",
                (false, false) => "AC_release_mouse",
            };
            Some(json!([command, {"mouse_keycode": ButtonName(button), "x": x, "y": y}]))
        }
        InputEvent::Wheel((right, down), (x, y)) => {
            let direction = if right == 0 { "scroll_down" } else { "scroll_right" };
            let arguments = json!({"scroll_value": right + down, "x": x, "y": y, "scroll_direction": direction});
            Some(json!(["AC_mouse_scroll", arguments]))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tap_is_one_step_and_a_held_key_is_two_with_a_pause() {
        let key = |milliseconds, is_down| (Duration::from_millis(milliseconds), InputEvent::Key(38, is_down));

        let plan = to_plan(&[key(0, true), key(150, false), key(50, true), key(500, false)]);

        let expected = json!([
            ["AC_type_keyboard", {"keycode": 38}],
            ["AC_press_keyboard_key", {"keycode": 38}],
            ["AC_sleep", {"seconds": 0.5}],
            ["AC_release_keyboard_key", {"keycode": 38}],
        ]);
        assert_eq!(plan, expected);
    }
}
