//! Commands that measure and capture the screen, and the capture that the other commands use.

use std::io::Cursor;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_codec::{Frame, Rect};
use farhand_protocol::Permission;
use farhand_protocol::message::Monitor;
use image::ImageFormat;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{controls, desktop};
use crate::FileAccess;
use crate::types::Integer;

pub fn register(registry: &mut Registry) {
    registry.add::<ScreenSize>().add::<ListMonitors>().add::<Screenshot>();
}

/// Tell the screen's size, as `[width, height]`.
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

/// Returns `{name, x, y, width, height, primary}` for each monitor, from left to right.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListMonitors {}

impl Command for ListMonitors {
    const NAME: &str = "AC_list_monitors";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let _permit = context.acquire_work_permit()?;
        let mut screen = desktop(context)?.screen()?;
        screen.show(None);
        let Some(monitors) = screen.poll_monitors()? else {
            return Err(Stop::because(
                "the desktop does not tell of its monitors; use AC_screen_size",
            ));
        };

        let describe = |monitor: Monitor| {
            let (x, y) = monitor.origin;
            let (width, height) = monitor.size;
            json!({"name": monitor.name, "x": x, "y": y, "width": width, "height": height, "primary": monitor.primary})
        };
        Ok(monitors.all.into_iter().map(describe).collect())
    }
}

/// Take a PNG of the screen, or of `[x1, y1, x2, y2]`. Returns `{width, height}`, with `file_path` if it was saved and
/// `png_base64` if not.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Screenshot {
    /// One that ends in `.jpg` or `.bmp` gets that format. An existing file is replaced.
    #[schemars(extend("x-permission" = "files"))]
    file_path: Option<PathBuf>,
    screen_region: Option<[Integer; 4]>,
}

impl Command for Screenshot {
    const NAME: &str = "AC_screenshot";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let (area, png) = with_screenshot(context, Region::Corners(self.screen_region), |frame, area| {
            Ok((area, frame.to_png(area)?))
        })?;
        let Some(path) = self.file_path else {
            return Ok(json!({"width": area.width, "height": area.height, "png_base64": STANDARD.encode(png)}));
        };

        let mut file = Cursor::new(png);
        if let Ok(format @ (ImageFormat::Jpeg | ImageFormat::Bmp)) = ImageFormat::from_path(&path) {
            let png = std::mem::take(file.get_mut());
            image::load_from_memory(&png)?.write_to(&mut file, format)?;
        }

        context.resource::<FileAccess>()?.write(&path, file.get_ref())?;
        Ok(json!({"width": area.width, "height": area.height, "file_path": path}))
    }
}

/// A part of the screen in either of the two ways that plans write it. `None` is all of it.
#[derive(Clone, Copy)]
pub enum Region {
    /// `[left, top, right, bottom]`.
    Corners(Option<[Integer; 4]>),
    /// `[left, top, width, height]`.
    Sized(Option<[Integer; 4]>),
}

impl Region {
    pub const ALL: Self = Self::Sized(None);

    fn resolve(self, screen: Rect) -> Result<Rect, Stop> {
        let (Self::Corners(Some(numbers)) | Self::Sized(Some(numbers))) = self else {
            return Ok(screen);
        };

        let numbers = numbers.map(|Integer(number)| i64::from(number));
        let (corners, form) = match (self, numbers) {
            (Self::Sized(_), [x, y, width, height]) => ([x, y, x + width, y + height], "width, height"),
            _ => (numbers, "right, bottom"),
        };
        match corners.map(usize::try_from) {
            [Ok(x1), Ok(y1), Ok(x2), Ok(y2)] if x1 < x2 && y1 < y2 && x2 <= screen.width && y2 <= screen.height => {
                Ok(Rect::new(x1, y1, x2 - x1, y2 - y1))
            }
            _ => Err(Stop::Failed(format!(
                "{numbers:?} is no region of the screen, which is {}x{}; give [left, top, {form}]",
                screen.width, screen.height
            ))),
        }
    }
}

/// Captures the screen, and passes `inspect` the whole frame and the area that `region` names.
pub fn with_screenshot<T>(
    context: &mut Context<'_>,
    region: Region,
    inspect: impl FnOnce(Frame<'_>, Rect) -> Result<T, Stop>,
) -> Result<T, Stop> {
    let _permit = context.acquire_work_permit()?;
    let mut screen = desktop(context)?.screen()?;
    let frame = screen.capture(&mut Vec::new())?;
    inspect(frame, region.resolve(frame.bounds())?)
}

pub fn centre(area: Rect) -> [i32; 2] {
    [area.x + area.width / 2, area.y + area.height / 2].map(|coordinate| coordinate as i32)
}
