//! Commands that read and write the clipboard's text.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::ClipboardContent;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::desktop;
use crate::types::Text;

pub fn register(registry: &mut Registry) {
    registry.add::<Get>().add::<Set>();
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
