//! The mouse and the keyboard. Each command waits until its element is there, visible, at rest and not covered.

use farhand_actions::Stop;
use farhand_pack::Call;
use farhand_pack::types::{Integer, OneOrMany, Seconds, Text, default_true};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::page::{Page, usual_wait};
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
    /// With no clicks it only moves there.
    fn click(&self, point: &Value, button: Button, clicks: usize) -> Result<Value, Stop> {
        let event = |kind, button: Value, count| json!({"type": kind, "x": point["x"], "y": point["y"], "button": button, "clickCount": count});
        let strokes = (1..=clicks.min(10))
            .flat_map(|count| ["mousePressed", "mouseReleased"].map(|kind| event(kind, json!(button), count)));
        self.send(
            "Input.dispatchMouseEvent",
            [event("mouseMoved", "none".into(), 0)].into_iter().chain(strokes),
        )
    }

    fn send(&self, method: &str, events: impl IntoIterator<Item = Value>) -> Result<Value, Stop> {
        events
            .into_iter()
            .try_for_each(|event| self.order(method, event).map(drop))
            .map(|()| Value::Null)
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
enum Place {
    Point([f64; 2]),
    Element(Target),
}

/// Click an element of the page, or a point `[x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Click {
    target: Place,
    #[serde(default)]
    button: Button,
    #[serde(default = "Integer::of::<1>")]
    clicks: Integer,
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn click(it: Click, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    let point = match &it.target {
        Place::Point([x, y]) => json!({"x": x, "y": y}),
        // The page may shift when the mouse leaves one element and comes to another.
        Place::Element(target) => page.until(it.timeout, || {
            let aim = || page.probe("click", Some(target), &Value::Null);
            let first = match aim()? {
                Ok(point) => point,
                excuse => return Ok(excuse),
            };
            page.click(&first, Button::Left, 0)?;
            Ok(aim()?.and_then(|now| {
                if now == first {
                    Ok(now)
                } else {
                    Err(format!("{} is moving", Target::describe(Some(target))))
                }
            }))
        })?,
    };

    page.click(&point, it.button, it.clicks.count())
}

/// Move the mouse onto an element of the page.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Hover {
    target: Target,
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn hover(it: Hover, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    page.click(
        &page.perform("hover", Some(&it.target), Value::Null, it.timeout)?,
        Button::Left,
        0,
    )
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
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn scroll(it: Scroll, call: &Call, state: &State) -> Result<Value, Stop> {
    state.of(call)?.perform(
        if it.target.is_some() { "reveal" } else { "scroll" },
        it.target.as_ref(),
        json!([it.x, it.y]),
        it.timeout,
    )
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Manner {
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
    #[serde(default = "usual_wait")]
    timeout: Seconds,
    /// Text is pasted at once, or typed key by key. `assign` sets even a hidden field, as a script would.
    #[serde(default)]
    how: Manner,
}

fn fill(it: Fill, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    let mut values = it.value.all();
    values.resize(values.len().max(1), Text::default());
    match page.perform(
        "fill",
        Some(&it.target),
        json!({"values": values, "how": it.how}),
        it.timeout,
    )? {
        Value::Null => Ok(Value::Null),
        point if point.is_object() => page.click(&point, Button::Left, 1),
        _ if values[0].0.is_empty() => page.press("Delete"),
        _ if matches!(it.how, Manner::Type) => page.type_text(&values[0].0),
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
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn type_text(it: Type, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    page.perform("enter", Some(&it.target), it.clear.into(), it.timeout)?;
    it.clear.then(|| page.press("Delete")).transpose()?;
    page.type_text(&it.text.0)
}

/// Press a key in the page, as in `Enter` or `Control+a`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Press {
    key: Text,
    /// The element that is to have the keyboard.
    target: Option<Target>,
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn press(it: Press, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    it.target
        .as_ref()
        .map(|target| page.perform("focus", Some(target), Value::Null, it.timeout))
        .transpose()?;
    page.press(&it.key.0)
}

/// Give an element of the page the keyboard.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Focus {
    target: Target,
    /// Take it away instead.
    #[serde(default)]
    blur: bool,
    #[serde(default = "usual_wait")]
    timeout: Seconds,
}

fn focus(it: Focus, call: &Call, state: &State) -> Result<Value, Stop> {
    state.of(call)?.perform(
        if it.blur { "blur" } else { "focus" },
        Some(&it.target),
        Value::Null,
        it.timeout,
    )
}
