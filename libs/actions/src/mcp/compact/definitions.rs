//! The compact tools' parameters. Their doc comments are what the assistant reads.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// See the screen. All coordinates in these tools are pixels of the whole screenshot.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Screenshot {
    /// `[x, y, width, height]`: show only this part, enlarged.
    pub zoom: Option<[u32; 4]>,
}

/// List the controls and the text on the screen, each with a reference such as `e3` that `click` takes.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadScreen {
    /// Only the controls of the window that has this in its title, and no other text.
    pub window: Option<String>,
    /// The languages of the text, as in `eng+deu`.
    pub language: Option<String>,
}

/// Click a reference from `read_screen`, or a point.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Click {
    #[serde(rename = "ref")]
    pub reference: Option<String>,
    pub x: Option<i64>,
    pub y: Option<i64>,
    #[serde(default)]
    pub button: Button,
    /// 2 for a double click.
    pub count: Option<u8>,
}

#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Button {
    #[default]
    Left,
    Middle,
    Right,
}

/// Move the pointer to a point, without clicking.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MovePointer {
    pub x: i64,
    pub y: i64,
}

/// Drag with the left button from one `[x, y]` to another.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Drag {
    pub from: [i64; 2],
    pub to: [i64; 2],
}

/// Turn the wheel over a point.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Scroll {
    pub x: i64,
    pub y: i64,
    pub direction: Direction,
    /// 3 if it is not given.
    pub notches: Option<u16>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(rename_all(deserialize = "lowercase"))]
pub enum Direction {
    #[serde(rename(serialize = "scroll_up"))]
    Up,
    #[serde(rename(serialize = "scroll_down"))]
    Down,
    #[serde(rename(serialize = "scroll_left"))]
    Left,
    #[serde(rename(serialize = "scroll_right"))]
    Right,
}

/// Type text where the focus is. `${secrets.NAME}` types one of the machine's secrets without showing it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TypeText {
    pub text: String,
}

/// Press a key or a shortcut, as in `enter`, `tab` or `ctrl+shift+s`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PressKeys {
    pub keys: String,
}

/// Wait until some text is on the screen, or until a window has this in its title. With neither, wait for `seconds`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Wait {
    pub text: Option<String>,
    pub window: Option<String>,
    /// The longest time to wait; 10 if it is not given.
    pub seconds: Option<f64>,
}

/// List the windows, the frontmost first.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListWindows {}

/// Raise the window that has this in its title, and give it the keyboard.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FocusWindow {
    pub title: String,
}

/// Read the text on the clipboard.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadClipboard {}

/// Put text on the clipboard.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WriteClipboard {
    pub text: String,
}

/// Search the machine's other commands: files, programs, HTTP, web pages, storage, images and plugins. Returns the best
/// matches, with their parameters.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FindCommands {
    /// Some words, or a command's name.
    pub query: String,
}

/// Run a command from `find_commands`. Its coordinates are the screen's own pixels, and not the screenshot's.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RunCommand {
    pub name: String,
    #[serde(default)]
    pub arguments: Map<String, Value>,
}

/// Run several commands in order, as a plan. Returns each step's value.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RunPlan {
    /// Each step is `["COMMAND", {arguments}]`.
    pub steps: Vec<Value>,
}
