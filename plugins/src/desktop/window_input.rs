//! Commands that click and type in a named window. They raise it first, since programs ignore input that is sent past
//! the keyboard's focus.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_pack::fail;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::keyboard::{Hotkey, Write};
use super::windows::TitleQuery;
use super::{ButtonName, KeyName, click, desktop, keyboard};
use crate::types::{Integer, Text};

pub fn register(registry: &mut Registry) {
    registry.add::<ClickIn>().add::<WriteIn>().add::<HotkeyIn>();
}

fn focus(context: &mut Context<'_>, title_substring: Text) -> Result<(), Stop> {
    // An earlier click must have moved the focus before this does.
    keyboard(context)?;
    let mut windows = desktop(context)?.windows()?;
    TitleQuery::new(title_substring).focus(context, &mut *windows).map(drop)
}

/// Raise a window, and click at a distance from its top left corner. Returns the point on the screen.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ClickIn {
    title_substring: Text,
    x: Integer,
    y: Integer,
    #[serde(default)]
    mouse_keycode: ButtonName,
}

impl Command for ClickIn {
    const NAME: &str = "AC_click_in_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?;
        let handle = TitleQuery::new(self.title_substring).focus(context, &mut *windows)?;
        let [left, top, width, height] = windows.bounds(handle)?;

        let [x, y] = [self.x.0, self.y.0];
        if !(0..width).contains(&x) || !(0..height).contains(&y) {
            fail!("({x}, {y}) is outside the window, which is {width}x{height}; give a point in it");
        }
        click(context, self.mouse_keycode, [left + x, top + y])
    }
}

/// Raise a window, and type text into it. Returns the text.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WriteIn {
    title_substring: Text,
    #[schemars(extend("x-verbatim" = true))]
    write_string: Text,
}

impl Command for WriteIn {
    const NAME: &str = "AC_write_in_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        focus(context, self.title_substring)?;
        Write {
            write_string: self.write_string,
            is_shift: false,
        }
        .run(context)
    }
}

/// Raise a window, and press keys together in it. Returns what AC_hotkey does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct HotkeyIn {
    title_substring: Text,
    key_code_list: Vec<KeyName>,
}

impl Command for HotkeyIn {
    const NAME: &str = "AC_hotkey_in_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        focus(context, self.title_substring)?;
        Hotkey {
            key_code_list: self.key_code_list,
            is_shift: false,
        }
        .run(context)
    }
}
