//! The commands for the mouse and the keyboard. Each waits until its element exists, and is visible, at rest and not
//! covered.

use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::{Integer, OneOrMany, Seconds, Text, default_true};
use farhand_pack::{Call, fail};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::page::{Page, default_timeout};
use crate::target::Target;
use crate::{NETWORK, Pack, State, keys};

pub fn register(pack: &mut Pack) {
    pack.add("WEB_click", NETWORK, click)
        .add("WEB_hover", NETWORK, hover)
        .add("WEB_scroll", NETWORK, scroll);
    pack.add("WEB_fill", NETWORK, fill)
        .add("WEB_type", NETWORK, type_text)
        .add("WEB_press", NETWORK, press)
        .add("WEB_focus", NETWORK, focus);
    pack.add("WEB_upload", &[Permission::Files, Permission::Network], upload);
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Button {
    #[default]
    Left,
    Middle,
    Right,
}

impl Page<'_> {
    fn move_mouse(&self, point: &Value) -> Result<Value, Stop> {
        self.mouse_event("mouseMoved", point, "none".into(), 0)
    }

    /// Moves the mouse to `point`, and clicks there, at most ten times.
    fn click(&self, point: &Value, button: Button, clicks: usize) -> Result<Value, Stop> {
        self.move_mouse(point)?;
        for count in 1..=clicks.min(10) {
            self.mouse_event("mousePressed", point, json!(button), count)?;
            self.mouse_event("mouseReleased", point, json!(button), count)?;
        }
        Ok(Value::Null)
    }

    /// Converts a point of the current frame to one of the tab.
    fn in_tab(&self, point: &Value) -> Result<[f64; 2], Stop> {
        let [left, top] = self.frame_offset()?;
        Ok([
            left + point["x"].as_f64().unwrap_or_default(),
            top + point["y"].as_f64().unwrap_or_default(),
        ])
    }

    /// A script in a frame cannot see what lies over that frame.
    fn reaches_frame(&self, point: &Value) -> Result<bool, Stop> {
        let Some(frame) = &self.focus.frame else {
            return Ok(true);
        };
        let [x, y] = self.in_tab(point)?;
        let viewport = self.command("Page.getLayoutMetrics", json!({}))?["cssLayoutViewport"].take();
        let scrolled = |value: f64, key: &str| (value + viewport[key].as_f64().unwrap_or_default()) as i64;

        let place = json!({"x": scrolled(x, "pageX"), "y": scrolled(y, "pageY")});
        let found = self.request("DOM.getNodeForLocation", place, default_timeout().0)?;
        Ok(found.is_ok_and(|node| node["frameId"] == **frame))
    }

    fn mouse_event(&self, kind: &str, point: &Value, button: Value, count: usize) -> Result<Value, Stop> {
        let [x, y] = self.in_tab(point)?;
        let event = json!({"type": kind, "x": x, "y": y, "button": button, "clickCount": count});
        self.send("Input.dispatchMouseEvent", [event])
    }

    /// Moves the mouse onto `target`, and returns the point to click if the element has stayed where it was. The page
    /// may shift when the mouse leaves one element and enters another. The inner error says what to wait for.
    fn aim_at(&self, target: &Target) -> Result<Result<Value, String>, Stop> {
        let locate = || self.probe("click", Some(target), &Value::Null);
        let before = match locate()? {
            Ok(point) => point,
            not_ready => return Ok(not_ready),
        };

        if !self.reaches_frame(&before)? {
            return Ok(Err(format!(
                "{} is in a frame that something covers",
                Target::describe(Some(target))
            )));
        }

        self.move_mouse(&before)?;
        match locate()? {
            Ok(after) if after != before => Ok(Err(format!("{} is moving", Target::describe(Some(target))))),
            located => Ok(located),
        }
    }

    fn send(&self, method: &str, events: impl IntoIterator<Item = Value>) -> Result<Value, Stop> {
        for event in events {
            self.command(method, event)?;
        }
        Ok(Value::Null)
    }

    fn type_text(&self, text: &str) -> Result<Value, Stop> {
        self.send(
            "Input.dispatchKeyEvent",
            text.replace("\r\n", "\n").chars().flat_map(keys::typing),
        )
    }

    fn press(&self, chord: &str) -> Result<Value, Stop> {
        self.send("Input.dispatchKeyEvent", keys::pressing(chord).map_err(Stop::Failed)?)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "expected a selector, an object that describes an element, or [x, y]"
)]
enum ClickTarget {
    Point([f64; 2]),
    Element(Target),
}

/// Click an element of the page, or a point `[x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Click {
    target: ClickTarget,
    #[serde(default)]
    button: Button,
    #[serde(default = "Integer::of::<1>")]
    clicks: Integer,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn click(args: Click, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let point = match &args.target {
        ClickTarget::Point([x, y]) => json!({"x": x, "y": y}),
        ClickTarget::Element(target) => page.retry_until(args.timeout, || page.aim_at(target))?,
    };

    page.click(&point, args.button, args.clicks.count())
}

/// Move the mouse onto an element of the page.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Hover {
    target: Target,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn hover(args: Hover, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let point = page.perform("hover", Some(&args.target), Value::Null, args.timeout)?;
    page.move_mouse(&point)
}

/// Scroll an element into view, or the page by so many pixels.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Scroll {
    target: Option<Target>,
    #[serde(default)]
    y: Integer,
    #[serde(default)]
    x: Integer,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn scroll(args: Scroll, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let function = if args.target.is_some() { "reveal" } else { "scroll" };
    page.perform(function, args.target.as_ref(), json!([args.x, args.y]), args.timeout)
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum FillMethod {
    #[default]
    Paste,
    Type,
    Assign,
}

/// Set any field: its text, a list's options by value or label, or a tick box by true or false.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Fill {
    target: Target,
    #[schemars(extend("x-verbatim" = true))]
    value: OneOrMany<Text>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
    /// Text is pasted at once, or typed key by key. `assign` sets even a hidden field, as a script would.
    #[serde(default)]
    how: FillMethod,
}

fn fill(args: Fill, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let mut values = args.value.all();
    if values.is_empty() {
        values.push(Text::default());
    }

    // The script returns what is left to do: nothing, a click at a point, or entering the text.
    let argument = json!({"values": values, "how": args.how});
    match page.perform("fill", Some(&args.target), argument, args.timeout)? {
        Value::Null => Ok(Value::Null),
        point if point.is_object() => page.click(&point, Button::Left, 1),
        _ if values[0].0.is_empty() => page.press("Delete"),
        _ if matches!(args.how, FillMethod::Type) => page.type_text(&values[0].0),
        _ => page.send("Input.insertText", [json!({"text": values[0]})]),
    }
}

/// Type into a field, key by key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Type {
    target: Target,
    #[schemars(extend("x-verbatim" = true))]
    text: Text,
    /// Empty it first.
    #[serde(default = "default_true")]
    clear: bool,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn type_text(args: Type, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    page.perform("enter", Some(&args.target), args.clear.into(), args.timeout)?;
    if args.clear {
        page.press("Delete")?;
    }
    page.type_text(&args.text.0)
}

/// Press a key in the page, as in `Enter` or `Control+a`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Press {
    key: Text,
    /// The element that is to have the keyboard.
    target: Option<Target>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn press(args: Press, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    if let Some(target) = &args.target {
        page.perform("focus", Some(target), Value::Null, args.timeout)?;
    }
    page.press(&args.key.0)
}

/// Give an element of the page the keyboard.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Focus {
    target: Target,
    /// Take it away instead.
    #[serde(default)]
    blur: bool,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn focus(args: Focus, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let function = if args.blur { "blur" } else { "focus" };
    page.perform(function, Some(&args.target), Value::Null, args.timeout)
}

/// Choose files in a file input, of up to 32 MiB together. With no path, it is emptied.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Upload {
    target: Target,
    paths: OneOrMany<PathBuf>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

/// The page gets the files' content, because the browser cannot be confined to a files root.
fn upload(args: Upload, call: &Call, state: &State) -> Result<Value, Stop> {
    const MAX_BYTES: usize = 32 << 20;

    let mut files = Vec::new();
    let mut total = 0;
    for path in args.paths.all() {
        let content = call.disk()?.read(&path, MAX_BYTES)?;
        total += content.len();
        if total > MAX_BYTES {
            fail!("the files have more than {} MiB together; give fewer", MAX_BYTES >> 20);
        }

        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let media_type = mime_guess::from_path(&path).first_raw().unwrap_or_default();
        files.push(json!({"name": name, "type": media_type, "base64": BASE64_STANDARD.encode(content)}));
    }
    state
        .page(call)?
        .perform("upload", Some(&args.target), files.into(), args.timeout)
}
