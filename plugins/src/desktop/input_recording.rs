//! Commands that turn what a user does into a plan.

use std::time::Duration;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::Gesture;
use farhand_protocol::Permission;
use farhand_protocol::message::Button;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ButtonName;
use crate::{PlanServices, lock};

/// A shorter pause is left out.
const PAUSE: Duration = Duration::from_millis(100);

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
        let workshop = PlanServices::of(context)?;
        let mut recorder = lock(&workshop.ongoing.recorder);
        Ok((recorder.is_none() && recorder.replace(workshop.desktop.recorder()?).is_none()).into())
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
        let recorder = lock(&PlanServices::of(context)?.ongoing.recorder).take();
        Ok(plan_of(
            &recorder
                .ok_or_else(|| Stop::because("nothing is being recorded; use AC_record first"))?
                .stop()?,
        ))
    }
}

/// A press that is followed by its own release is one step. Keys go by their codes, as modifiers are recorded too.
fn plan_of(mut gestures: &[(Duration, Gesture)]) -> Value {
    const HOLD: Duration = Duration::from_millis(400);

    let mut steps = Vec::new();
    while let [(pause, gesture), rest @ ..] = gestures {
        let is_tap = rest
            .first()
            .is_some_and(|(held, next)| *held < HOLD && Some(*next) == release_of(*gesture));
        steps.extend((*pause >= PAUSE).then(|| json!(["AC_sleep", {"seconds": pause.as_secs_f64()}])));
        steps.extend(step_of(*gesture, is_tap));
        gestures = &rest[usize::from(is_tap)..];
    }
    steps.into()
}

fn release_of(gesture: Gesture) -> Option<Gesture> {
    match gesture {
        Gesture::Key(code, true) => Some(Gesture::Key(code, false)),
        Gesture::Button(button, true, at) => Some(Gesture::Button(button, false, at)),
        _ => None,
    }
}

fn step_of(gesture: Gesture, is_tap: bool) -> Option<Value> {
    let name = |is_down: bool, names: [&'static str; 3]| names[usize::from(is_down) + usize::from(is_tap)];
    Some(match gesture {
        Gesture::Key(code, is_down) => {
            json!([name(is_down, ["AC_release_keyboard_key", "AC_press_keyboard_key", "AC_type_keyboard"]), {"keycode": code}])
        }
        Gesture::Button(Button::Left, _, (x, y)) if is_tap => json!(["AC_mouse_left", {"x": x, "y": y}]),
        Gesture::Button(button, is_down, (x, y)) => {
            let name = name(is_down, ["AC_release_mouse", "AC_press_mouse", "AC_click_mouse"]);
            json!([name, {"mouse_keycode": ButtonName(button), "x": x, "y": y}])
        }
        Gesture::Wheel((right, down), (x, y)) => {
            let direction = if right == 0 { "scroll_down" } else { "scroll_right" };
            json!(["AC_mouse_scroll", {"scroll_value": right + down, "x": x, "y": y, "scroll_direction": direction}])
        }
        _ => return None,
    })
}
