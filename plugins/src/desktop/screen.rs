//! Screen commands.

use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_codec::Rect;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Workplace, controls};
use crate::FileAccess;
use crate::types::Whole;

pub fn register(registry: &mut Registry) {
    registry.add::<ScreenSize>().add::<Screenshot>();
}

/// Tell the screen's width and height.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ScreenSize {}

impl Command for ScreenSize {
    const NAME: &str = "AC_screen_size";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(json!(controls(context)?.screen_size()?))
    }
}

/// Take a PNG of the screen, or of `[x1, y1, x2, y2]`. It is saved if a path is given, and returned if not.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Screenshot {
    #[schemars(extend("x-permission" = "files"))]
    file_path: Option<PathBuf>,
    screen_region: Option<[Whole; 4]>,
}

impl Command for Screenshot {
    const NAME: &str = "AC_screenshot";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut screen = context.resource::<Workplace>()?.desktop.screen()?;
        let frame = screen.capture(&mut Vec::new())?;
        let area = self.screen_region.map_or(Ok(frame.bounds()), |corners| region(corners, frame.bounds()))?;
        let png = frame.to_png(area)?;
        let Some(path) = self.file_path else {
            return Ok(json!({"width": area.width, "height": area.height, "png_base64": STANDARD.encode(png)}));
        };
        context.resource::<FileAccess>()?.write(&path, &png)?;
        Ok(json!({"width": area.width, "height": area.height, "file_path": path}))
    }
}

fn region(corners: [Whole; 4], screen: Rect) -> Result<Rect, Stop> {
    let corners = corners.map(|Whole(coordinate)| coordinate);
    match corners.map(usize::try_from) {
        [Ok(x1), Ok(y1), Ok(x2), Ok(y2)] if x1 < x2 && y1 < y2 && x2 <= screen.width && y2 <= screen.height => {
            Ok(Rect::new(x1, y1, x2 - x1, y2 - y1))
        }
        _ => Err(Stop::Failed(format!(
            "{corners:?} is no region of the screen, which is {}x{}; give [left, top, right, bottom]",
            screen.width, screen.height
        ))),
    }
}
