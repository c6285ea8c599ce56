//! Commands that move the pointer, click and scroll.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::Controls;
use farhand_protocol::Permission;
use farhand_protocol::message::Button;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{controls, finish_input, keyboard, off_screen_error, press_button};
use crate::types::{Integer, Seconds};

pub fn register(registry: &mut Registry) {
    registry
        .add::<Click>()
        .add::<ClickOnce<0>>()
        .add::<ClickOnce<1>>()
        .add::<ClickOnce<2>>();
    registry
        .add::<Hold<true>>()
        .add::<Hold<false>>()
        .add::<Scroll>()
        .add::<Drag>();
    registry.add::<SetPosition>().add::<GetPosition>().add::<GetTable>();
}

const BUTTONS: [(&str, Button); 5] = [
    ("mouse_left", Button::Left),
    ("mouse_middle", Button::Middle),
    ("mouse_right", Button::Right),
    ("mouse_x1", Button::Back),
    ("mouse_x2", Button::Forward),
];
/// The codes that X11 has for [`BUTTONS`].
const X11_BUTTON_CODES: [u8; 5] = [1, 2, 3, 8, 9];

/// `mouse_left`, `mouse_middle`, `mouse_right`, `mouse_x1` or `mouse_x2`; or its code in X11.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "Value")]
pub struct ButtonName(pub Button);

impl Default for ButtonName {
    fn default() -> Self {
        Self(Button::Left)
    }
}

impl Serialize for ButtonName {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        BUTTONS
            .iter()
            .find(|(_, button)| *button == self.0)
            .map(|(name, _)| name)
            .serialize(serializer)
    }
}

impl TryFrom<Value> for ButtonName {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        for ((name, button), code) in BUTTONS.into_iter().zip(X11_BUTTON_CODES) {
            if value == name || value.as_str() == name.strip_prefix("mouse_") || value == code {
                return Ok(Self(button));
            }
        }

        let names = BUTTONS.map(|(name, _)| name).join(", ");
        Err(format!("{value} is no button; use one of {names}"))
    }
}

/// Moves the pointer, and returns its new position. A coordinate that is not given stays as it is.
fn move_pointer(controls: &mut dyn Controls, x: Option<Integer>, y: Option<Integer>) -> Result<(i32, i32), Stop> {
    let current = controls.pointer()?;
    if x.is_none() && y.is_none() {
        return Ok(current);
    }

    let x = x.map_or(current.0, |x| x.0);
    let y = y.map_or(current.1, |y| y.0);
    check_on_screen(controls, x, y)?;
    controls.move_to(x, y)?;
    Ok((x, y))
}

/// A point is not clamped, because a click at the edge would land on something else.
fn check_on_screen(controls: &mut dyn Controls, x: i32, y: i32) -> Result<(), Stop> {
    let (width, height) = controls.screen_size()?;
    if !u32::try_from(x).is_ok_and(|x| x < width) || !u32::try_from(y).is_ok_and(|y| y < height) {
        return Err(off_screen_error((x, y), (width, height)));
    }
    Ok(())
}

/// Clicks once at a point, and returns that point.
pub fn click(context: &mut Context<'_>, mouse_keycode: ButtonName, [x, y]: [i32; 2]) -> Result<Value, Stop> {
    Click::once(mouse_keycode, Some(Integer(x)), Some(Integer(y))).run(context)?;
    Ok(json!([x, y]))
}

/// Click a button, at a point or where the pointer is. Returns `[button, x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Click {
    mouse_keycode: ButtonName,
    x: Option<Integer>,
    y: Option<Integer>,
    /// 1 if it is not given.
    clicks: Option<Integer>,
    #[serde(default)]
    interval: Seconds,
}

impl Click {
    fn once(mouse_keycode: ButtonName, x: Option<Integer>, y: Option<Integer>) -> Self {
        Self {
            mouse_keycode,
            x,
            y,
            clicks: None,
            interval: Seconds::default(),
        }
    }
}

impl Command for Click {
    const NAME: &str = "AC_click_mouse";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let ButtonName(button) = self.mouse_keycode;
        let (x, y) = move_pointer(controls(context)?, self.x, self.y)?;
        for click in 0..self.clicks.map_or(1, |clicks| clicks.0) {
            if click > 0 {
                context.sleep(self.interval.0)?;
            }
            press_button(context, button, true)?;
            press_button(context, button, false)?;
        }

        let code = controls(context)?.button_code(button);
        finish_input(context, (code, x, y))
    }
}

/// Click the left, middle or right button once. Returns `[button, x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ClickOnce<const BUTTON: usize> {
    x: Option<Integer>,
    y: Option<Integer>,
}

impl<const BUTTON: usize> Command for ClickOnce<BUTTON> {
    const NAME: &'static str = ["AC_mouse_left", "AC_mouse_middle", "AC_mouse_right"][BUTTON];
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let (_, button) = BUTTONS[BUTTON];
        Click::once(ButtonName(button), self.x, self.y).run(context)
    }
}

/// Press or release a button, at a point or where the pointer is. Returns `[button, x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Hold<const DOWN: bool> {
    mouse_keycode: ButtonName,
    x: Option<Integer>,
    y: Option<Integer>,
}

impl<const DOWN: bool> Command for Hold<DOWN> {
    const NAME: &'static str = if DOWN { "AC_press_mouse" } else { "AC_release_mouse" };
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let ButtonName(button) = self.mouse_keycode;
        let (x, y) = move_pointer(controls(context)?, self.x, self.y)?;
        press_button(context, button, DOWN)?;
        let code = controls(context)?.button_code(button);
        finish_input(context, (code, x, y))
    }
}

/// Press a button at one point, move to another, and release it there. Returns that point.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Drag {
    from: [Integer; 2],
    to: [Integer; 2],
    #[serde(default)]
    mouse_keycode: ButtonName,
    /// How long the movement takes.
    #[serde(default = "Seconds::millis::<300>")]
    duration: Seconds,
}

impl Command for Drag {
    const NAME: &str = "AC_drag";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        // Programs take it for a drag only if the pointer moves in several steps, and rests before the release.
        const STEPS: i32 = 12;

        let [from, to] = [self.from, self.to].map(|point| point.map(|Integer(coordinate)| coordinate));
        for [x, y] in [from, to] {
            check_on_screen(controls(context)?, x, y)?;
        }

        // The window manager must have dealt with an earlier click.
        let ButtonName(button) = self.mouse_keycode;
        keyboard(context)?.move_to(from[0], from[1])?;
        press_button(context, button, true)?;
        let moved = (1..=STEPS + 3).try_for_each(|step| {
            context.sleep(self.duration.0 / STEPS as u32)?;
            let [x, y] = [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * step.min(STEPS) / STEPS);
            controls(context)?.move_to(x, y)?;
            finish_input(context, ()).map(drop)
        });

        press_button(context, button, false)?;
        moved.and_then(|()| finish_input(context, to))
    }
}

/// Turn the wheel by notches. A negative number turns it the other way. Returns the number, and the
/// direction as 4 to 7.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Scroll {
    scroll_value: Integer,
    x: Option<Integer>,
    y: Option<Integer>,
    #[serde(default)]
    scroll_direction: Direction,
}

// The discriminants are the buttons that X11 has for them.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
enum Direction {
    #[default]
    #[serde(rename = "scroll_up")]
    Up = 4,
    #[serde(rename = "scroll_down")]
    Down = 5,
    #[serde(rename = "scroll_left")]
    Left = 6,
    #[serde(rename = "scroll_right")]
    Right = 7,
}

impl Command for Scroll {
    const NAME: &str = "AC_mouse_scroll";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        move_pointer(controls(context)?, self.x, self.y)?;

        let Integer(notches) = self.scroll_value;
        let (right, down) = match self.scroll_direction {
            Direction::Up => (0, -1),
            Direction::Down => (0, 1),
            Direction::Left => (-1, 0),
            Direction::Right => (1, 0),
        };

        for _ in 0..notches.unsigned_abs() {
            context.check_cancelled()?;
            controls(context)?.wheel(right * notches.signum(), down * notches.signum())?;
        }

        finish_input(context, (notches, self.scroll_direction as u8))
    }
}

/// Move the pointer. Returns `[x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SetPosition {
    x: Integer,
    y: Integer,
}

impl Command for SetPosition {
    const NAME: &str = "AC_set_mouse_position";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let position = move_pointer(controls(context)?, Some(self.x), Some(self.y))?;
        finish_input(context, position)
    }
}

/// Tell where the pointer is, as `[x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GetPosition {}

impl Command for GetPosition {
    const NAME: &str = "AC_get_mouse_position";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(json!(controls(context)?.pointer()?))
    }
}

/// List the names of the buttons, with the system's codes.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GetTable {}

impl Command for GetTable {
    const NAME: &str = "AC_get_mouse_table";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let controls = controls(context)?;
        Ok(BUTTONS
            .into_iter()
            .map(|(name, button)| (name, controls.button_code(button)))
            .collect())
    }
}
