//! Commands that search the screen for an image.

use std::io::Cursor;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use farhand_actions::{Body, Command, Context, ErrorKind, Registry, Stop};
use farhand_codec::{Frame, Rect, search_masked};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::screen::centre;
use super::{ButtonName, Region, click, controls, with_screenshot};
use crate::FileAccess;
use crate::flow::{repeat_while, wait_for};
use crate::types::{Integer, Seconds, Similarity};

const MAX_IMAGE_BYTES: usize = 64 << 20;
const MAX_MATCHES: usize = 10_000;

pub fn register(registry: &mut Registry) {
    registry
        .add::<LocateAll>()
        .add::<LocateCentre>()
        .add::<LocateAndClick>();
    registry.add::<IfFound>().add::<WhileFound>().add::<Wait>();
}

/// A PNG, JPEG or BMP file; or `{png_base64}`, as a screenshot is.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a file's path, or an object with png_base64")]
#[schemars(extend("x-text-permission" = "files"))]
pub enum Image {
    File(PathBuf),
    Given {
        png_base64: String,
        /// What messages call it.
        name: Option<String>,
    },
}

/// A decoded image to search for.
struct Template {
    /// What error messages call it.
    name: String,
    pixels: Vec<u32>,
    alpha: Vec<u8>,
    width: usize,
    threshold: f64,
}

impl Image {
    /// Returns what messages call it, and its bytes.
    pub fn read(&self, context: &mut Context<'_>) -> Result<(String, Vec<u8>), Stop> {
        Ok(match self {
            Self::File(path) => (
                path.display().to_string(),
                FileAccess::of(context)?.read(path, MAX_IMAGE_BYTES)?,
            ),
            Self::Given { png_base64, name } => (
                format!("{:.200}", name.as_deref().unwrap_or("the picture")),
                STANDARD.decode(png_base64).unwrap_or_default(),
            ),
        })
    }

    fn load(&self, context: &mut Context<'_>, Similarity(threshold): Similarity) -> Result<Template, Stop> {
        let (name, bytes) = self.read(context)?;
        let reader = || image::ImageReader::new(Cursor::new(&bytes)).with_guessed_format();
        let unreadable = |cause| Stop::Failed(format!("{name} cannot be read ({cause}); use a PNG, JPEG or BMP file"));
        let (width, height) = reader()?.into_dimensions().map_err(unreadable)?;
        let (screen_width, screen_height) = controls(context)?.screen_size()?;

        // An image that is larger than the screen cannot be found. It is not decoded, since a small file can be huge.
        if width > screen_width || height > screen_height {
            return Ok(Template {
                name: format!("{name}, which is too large,"),
                pixels: Vec::new(),
                alpha: Vec::new(),
                width: 1,
                threshold,
            });
        }

        let image = reader()?.decode().map_err(unreadable)?.into_rgba8();
        let pixels = image
            .pixels()
            .map(|&image::Rgba([r, g, b, _])| u32::from_be_bytes([0, r, g, b]))
            .collect();
        let alpha: Vec<u8> = image.pixels().map(|&image::Rgba([.., alpha])| alpha).collect();
        if alpha.iter().all(|&alpha| alpha == 0) {
            return Err(Stop::Failed(format!(
                "{name} is wholly transparent; save it without its alpha channel"
            )));
        }

        Ok(Template {
            name,
            pixels,
            alpha,
            width: (image.width() as usize).max(1),
            threshold,
        })
    }
}

impl Template {
    /// Returns the areas that match, the best first.
    fn search(&self, context: &mut Context<'_>) -> Result<Vec<Rect>, Stop> {
        let template = Frame::new(&self.pixels, self.width, self.pixels.len() / self.width);
        with_screenshot(context, Region::ALL, |screen, _| {
            let hits = search_masked(screen, template, &self.alpha, self.threshold as f32);
            Ok(hits.iter().map(|hit| hit.area).collect())
        })
    }

    fn is_shown(&self, context: &mut Context<'_>) -> Result<bool, Stop> {
        Ok(!self.search(context)?.is_empty())
    }

    /// Like [`Self::search`], but it fails if there is no match.
    fn find(&self, context: &mut Context<'_>) -> Result<Vec<Rect>, Stop> {
        let matches = self.search(context)?;
        if matches.is_empty() {
            let Self { name, threshold, .. } = self;
            let message =
                format!("{name} is not on the screen with a likeness of {threshold}; wait for it, or ask for less");
            return Err(context.fail(ErrorKind::NotFound, message));
        }
        Ok(matches)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Locate {
    image: Image,
    #[serde(default = "Similarity::percent::<100>")]
    detect_threshold: Similarity,
    /// Accepted for the sake of existing plans; it has no effect.
    #[serde(default, rename = "draw_image")]
    _draw_image: bool,
}

/// Find a picture wherever it is on the screen. Returns `[[x1, y1, x2, y2], …]` from the top left, and fails if there is
/// none.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct LocateAll(Locate);

impl Command for LocateAll {
    const NAME: &str = "AC_locate_all_image";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let template = self.0.image.load(context, self.0.detect_threshold)?;
        let mut matches = template.find(context)?;
        if matches.len() > MAX_MATCHES {
            return Err(Stop::Failed(format!(
                "it is in more than {MAX_MATCHES} places; use a more telling picture"
            )));
        }

        matches.sort_by_key(|area| (area.y, area.x));
        Ok(matches
            .iter()
            .map(|area| json!([area.x, area.y, area.right(), area.bottom()]))
            .collect())
    }
}

/// Find the best likeness of a picture on the screen. Returns its centre as `[x, y]`, and fails if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct LocateCentre(Locate);

impl Command for LocateCentre {
    const NAME: &str = "AC_locate_image_center";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let template = self.0.image.load(context, self.0.detect_threshold)?;
        let best = template.find(context)?[0];
        Ok(json!(centre(best)))
    }
}

/// Click the centre of the best likeness of a picture. Returns `[x, y]`, and fails if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "view"))]
struct LocateAndClick {
    image: Image,
    #[serde(default)]
    mouse_keycode: ButtonName,
    #[serde(default = "Similarity::percent::<100>")]
    detect_threshold: Similarity,
    /// Accepted for the sake of existing plans; it has no effect.
    #[serde(default, rename = "draw_image")]
    _draw_image: bool,
}

impl Command for LocateAndClick {
    const NAME: &str = "AC_locate_and_click";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let template = self.image.load(context, self.detect_threshold)?;
        let best = template.find(context)?[0];
        click(context, self.mouse_keycode, centre(best))
    }
}

/// Choose steps by whether a picture is on the screen. Returns the branch's record, or null.
#[derive(Deserialize, JsonSchema)]
struct IfFound {
    image: Image,
    #[serde(default = "Similarity::percent::<80>")]
    threshold: Similarity,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else")]
    otherwise: Body,
}

impl Command for IfFound {
    const NAME: &str = "AC_if_image_found";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let is_shown = self.image.load(context, self.threshold)?.is_shown(context)?;
        context.run_body(if is_shown { self.then } else { self.otherwise })
    }
}

/// Repeat steps while a picture is on the screen. Returns the passes completed.
#[derive(Deserialize, JsonSchema)]
struct WhileFound {
    image: Image,
    #[serde(default = "Similarity::percent::<80>")]
    threshold: Similarity,
    #[serde(default = "Integer::of::<100>")]
    max_iter: Integer,
    #[serde(default)]
    body: Body,
}

impl Command for WhileFound {
    const NAME: &str = "AC_while_image";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        // The image is loaded for each iteration, so that nested loops do not each hold one.
        repeat_while(context, self.max_iter, self.body, |context| {
            self.image.load(context, self.threshold)?.is_shown(context)
        })
    }
}

/// Wait for a picture to be on the screen. Returns true, and fails if the time runs out.
#[derive(Deserialize, JsonSchema)]
struct Wait {
    image: Image,
    #[serde(default = "Similarity::percent::<80>")]
    threshold: Similarity,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "Seconds::millis::<200>")]
    poll: Seconds,
}

impl Command for Wait {
    const NAME: &str = "AC_wait_image";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let template = self.image.load(context, self.threshold)?;
        let subject = format_args!("{}", template.name);
        wait_for(context, subject, self.timeout, self.poll, |context| {
            Ok(template.is_shown(context)?.then_some(true.into()))
        })
    }
}
