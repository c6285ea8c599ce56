//! Commands that read and write the clipboard's text and picture.

use std::io::Cursor;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::{ClipboardContent, UnsupportedContent};
use farhand_pack::fail;
use farhand_protocol::Permission;
use image::{ImageFormat, ImageReader};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::desktop;
use super::images::Image;
use crate::FileAccess;
use crate::types::Text;

pub fn register(registry: &mut Registry) {
    registry.add::<Get>().add::<Set>().add::<GetImage>().add::<SetImage>();
}

/// Tell the text on the clipboard, which is empty if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Get {}

impl Command for Get {
    const NAME: &str = "AC_clipboard_get";
    const PERMISSION: Option<Permission> = Some(Permission::Clipboard);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(desktop(context)?.read_clipboard()?.text.into())
    }
}

/// Put text on the clipboard. On X11 it stays there while the program that runs the plan does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Set {
    #[schemars(extend("x-verbatim" = true))]
    text: Text,
}

impl Command for Set {
    const NAME: &str = "AC_clipboard_set";
    const PERMISSION: Option<Permission> = Some(Permission::Clipboard);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut content = ClipboardContent::default();
        content.text = self.text.0;
        desktop(context)?.write_clipboard(content)?;
        Ok(Value::Null)
    }
}

/// Returns the picture on the clipboard as AC_screenshot returns a PNG, or null if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GetImage {
    /// Save it there, as a PNG.
    #[schemars(extend("x-permission" = "files"))]
    file_path: Option<PathBuf>,
}

impl Command for GetImage {
    const NAME: &str = "AC_clipboard_get_image";
    const PERMISSION: Option<Permission> = Some(Permission::Clipboard);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let ClipboardContent { png, left_out, .. } = desktop(context)?.read_clipboard()?;
        if let Some(problem @ UnsupportedContent::Picture(_)) = left_out {
            return Err(problem.into());
        }
        if png.is_empty() {
            return Ok(Value::Null);
        }

        let (width, height) = ImageReader::with_format(Cursor::new(&png), ImageFormat::Png).into_dimensions()?;
        let Some(path) = self.file_path else {
            return Ok(json!({"width": width, "height": height, "png_base64": BASE64_STANDARD.encode(png)}));
        };
        context.resource::<FileAccess>()?.write(&path, &png)?;
        Ok(json!({"width": width, "height": height, "file_path": path}))
    }
}

/// Put a picture on the clipboard. It stays there as long as AC_clipboard_set's text does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SetImage {
    image: Image,
}

impl Command for SetImage {
    const NAME: &str = "AC_clipboard_set_image";
    const PERMISSION: Option<Permission> = Some(Permission::Clipboard);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let (name, bytes) = self.image.read(context)?;
        let _permit = context.acquire_work_permit()?;
        let picture = match image::load_from_memory(&bytes) {
            Ok(picture) => picture,
            Err(cause) => fail!("{name} cannot be read ({cause}); use a PNG, JPEG or BMP file"),
        };

        let mut content = ClipboardContent::default();
        picture.write_to(Cursor::new(&mut content.png), ImageFormat::Png)?;
        if content.size() > ClipboardContent::MAX_BYTES {
            fail!(
                "{name} has more than {} MiB as a PNG; use a smaller picture",
                ClipboardContent::MAX_BYTES >> 20
            );
        }
        desktop(context)?.write_clipboard(content)?;
        Ok(Value::Null)
    }
}
