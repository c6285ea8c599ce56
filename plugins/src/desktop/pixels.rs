//! Commands that read, test and wait for the colour of one pixel.

use farhand_actions::{Body, Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Region, with_screenshot};
use crate::flow::wait_for;
use crate::types::{Integer, Seconds};

pub fn register(registry: &mut Registry) {
    registry.add::<GetPixel>().add::<IfPixel>().add::<WaitPixel>();
}

fn pixel_colour(context: &mut Context<'_>, Integer(x): Integer, Integer(y): Integer) -> Result<[u8; 3], Stop> {
    with_screenshot(context, Region::ALL, |frame, screen| {
        match (usize::try_from(x), usize::try_from(y)) {
            (Ok(x), Ok(y)) if x < screen.width && y < screen.height => {
                let [_, rgb @ ..] = frame.pixels()[y * screen.width + x].to_be_bytes();
                Ok(rgb)
            }
            _ => Err(super::off_screen_error(
                (x, y),
                (screen.width as u32, screen.height as u32),
            )),
        }
    })
}

fn is_near(colour: [u8; 3], wanted: [u8; 3], tolerance: Integer) -> bool {
    colour
        .iter()
        .zip(wanted)
        .all(|(a, b)| usize::from(a.abs_diff(b)) <= tolerance.count())
}

/// Tell a pixel's colour, as `[red, green, blue]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GetPixel {
    x: Integer,
    y: Integer,
}

impl Command for GetPixel {
    const NAME: &str = "AC_get_pixel";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(json!(pixel_colour(context, self.x, self.y)?))
    }
}

/// Choose steps by a pixel's colour. Returns the branch's record, or null.
#[derive(Deserialize, JsonSchema)]
struct IfPixel {
    x: Integer,
    y: Integer,
    rgb: [u8; 3],
    /// How far each of the three may be off.
    #[serde(default)]
    tolerance: Integer,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else")]
    otherwise: Body,
}

impl Command for IfPixel {
    const NAME: &str = "AC_if_pixel";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let holds = is_near(pixel_colour(context, self.x, self.y)?, self.rgb, self.tolerance);
        context.run_body(if holds { self.then } else { self.otherwise })
    }
}

/// Wait for a pixel to have a colour. Returns true, and fails if the time runs out.
#[derive(Deserialize, JsonSchema)]
struct WaitPixel {
    x: Integer,
    y: Integer,
    rgb: [u8; 3],
    /// How far each of the three may be off.
    #[serde(default)]
    tolerance: Integer,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "Seconds::millis::<200>")]
    poll: Seconds,
}

impl Command for WaitPixel {
    const NAME: &str = "AC_wait_pixel";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Self { x, y, rgb, .. } = self;
        let subject = format_args!("the colour {rgb:?} at ({}, {})", x.0, y.0);
        wait_for(context, subject, self.timeout, self.poll, |context| {
            let colour = pixel_colour(context, x, y)?;
            Ok(is_near(colour, rgb, self.tolerance).then_some(true.into()))
        })
    }
}
