//! The commands that read from the page, assert on it, run scripts in it and take screenshots of it.

use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::{Seconds, brief};
use farhand_pack::{Call, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::page::default_timeout;
use crate::target::Target;
use crate::{NETWORK, Pack, State};

/// Chromium's errors for a script that has run well, but whose value JSON cannot hold, such as `window`.
const NOT_JSON: [&str; 2] = [
    "Object reference chain is too long",
    "Object couldn't be returned by value",
];

pub fn register(pack: &mut Pack) {
    pack.add("WEB_read", NETWORK, read)
        .add("WEB_assert", NETWORK, check)
        .add("WEB_assert_no_network_errors", NETWORK, check_network);
    pack.add("WEB_evaluate", NETWORK, evaluate)
        .add("WEB_screenshot", NETWORK, screenshot);
    pack.add("WEB_requests", NETWORK, requests)
        .add("WEB_dialogs", NETWORK, dialogs);
}

#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Property {
    Text,
    Content,
    Value,
    FormValue,
    Count,
    Visible,
    Enabled,
    Checked,
    Classes,
    Attribute,
    Url,
    Path,
    Title,
    LocalStorage,
    SessionStorage,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Comparison {
    #[default]
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Contains,
    StartsWith,
    Matches,
}

impl Property {
    fn check(self, target: Option<&Target>, name: Option<&String>) -> Result<(), Stop> {
        match self {
            Self::Count | Self::Visible if target.is_none() => fail!("{} is of an element; give `target`", json!(self)),
            Self::Attribute if name.is_none() => fail!("no attribute is named; give `name`"),
            Self::LocalStorage | Self::SessionStorage if name.is_none() => fail!("no key is named; give `name`"),
            _ => Ok(()),
        }
    }
}

/// Returns `{value}`: something of an element, or of the whole page. `text` is what is shown, and `content` has hidden
/// text too. A tick box's `value` is true or false, and its `form_value` is what a form would send.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Read {
    property: Property,
    target: Option<Target>,
    /// That of the attribute, or the key in the storage.
    name: Option<String>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn read(args: Read, call: &Call, state: &State) -> Result<Value, Stop> {
    args.property.check(args.target.as_ref(), args.name.as_ref())?;

    let value = state.page(call)?.perform(
        "read",
        args.target.as_ref(),
        json!({"property": args.property, "name": args.name}),
        args.timeout,
    )?;

    Ok(json!({"value": value}))
}

/// Wait until something that WEB_read can read compares so with a value, and fail if it never does. Returns it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Check {
    property: Property,
    target: Option<Target>,
    #[serde(default)]
    op: Comparison,
    #[serde(default)]
    value: Value,
    /// That of the attribute, or the key in the storage.
    name: Option<String>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
    /// Wait until it does not compare so.
    #[serde(default)]
    negate: bool,
}

fn check(args: Check, call: &Call, state: &State) -> Result<Value, Stop> {
    args.property.check(args.target.as_ref(), args.name.as_ref())?;

    let is_boolean = matches!(args.property, Property::Visible | Property::Enabled | Property::Checked);
    let value = if is_boolean && args.value.is_null() {
        true.into()
    } else {
        args.value
    };
    let assertion =
        json!({"property": args.property, "name": args.name, "op": args.op, "value": value, "negate": args.negate});
    state
        .page(call)?
        .perform("check", args.target.as_ref(), assertion, args.timeout)
}

/// Fail if one of the page's requests has got no answer.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CheckNetwork {}

fn check_network(_: CheckNetwork, call: &Call, state: &State) -> Result<Value, Stop> {
    match state.page(call)?.network_activity().failures {
        failures if failures.is_empty() => Ok(Value::Null),
        failures => fail!("requests have failed: {}", failures.join(", ")),
    }
}

/// Run JavaScript in the page, and wait for it if it gives a promise. Returns its value, or null if JSON cannot hold it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Evaluate {
    #[schemars(extend("x-verbatim" = true))]
    script: String,
    /// Fail if the value is false, or text that begins with `FAIL` or `ERROR`.
    #[serde(default)]
    check: bool,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
}

fn evaluate(args: Evaluate, call: &Call, state: &State) -> Result<Value, Stop> {
    let value = match state.page(call)?.evaluate(&args.script, args.timeout.0)? {
        Err(reason) if NOT_JSON.contains(&reason.as_str()) => Value::Null,
        result => result.map_err(Stop::Failed)?,
    };
    let first_word = value
        .as_str()
        .and_then(|text| text.split_once(|c: char| c == ':' || c.is_whitespace()))
        .map(|(first_word, _)| first_word.to_uppercase());
    if args.check && (value == false || matches!(first_word.as_deref(), Some("FAIL" | "FAILED" | "ERROR"))) {
        fail!("the script gave {}", brief(&value));
    }
    Ok(value)
}

/// Take a PNG of the page or of an element. Returns `{file_path}` if it was saved, and `{png_base64}` if not.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Screenshot {
    /// It needs files.
    file_path: Option<PathBuf>,
    /// Beyond what fits the window too.
    #[serde(default)]
    full_page: bool,
    target: Option<Target>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn screenshot(args: Screenshot, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let mut parameters = json!({});
    if args.full_page || args.target.is_some() {
        if page.focus.frame.is_some() {
            fail!("a part of a frame cannot be captured; leave it with WEB_frame, and give the frame as `target`");
        }
        let clip = page.perform("box", args.target.as_ref(), Value::Null, args.timeout)?;
        parameters = json!({"clip": clip, "captureBeyondViewport": true});
    }

    let png = page.command("Page.captureScreenshot", parameters)?["data"].take();
    let Some(path) = args.file_path else {
        return Ok(json!({"png_base64": png}));
    };

    call.disk()?
        .save(&path, &BASE64_STANDARD.decode(png.as_str().unwrap_or_default())?)?;
    Ok(json!({"file_path": path}))
}

/// Returns `{requests, left_out}`: the tab's last 2,000 requests as `{method, url, type, body, status, error}`, and the
/// number of older ones.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Requests {
    /// Only those that have this in their URL.
    #[serde(default)]
    url_contains: String,
    /// Empty the log afterwards.
    #[serde(default)]
    clear: bool,
}

fn requests(args: Requests, call: &Call, state: &State) -> Result<Value, Stop> {
    let is_wanted = |request: &&Value| {
        request["url"]
            .as_str()
            .is_some_and(|url| url.contains(&args.url_contains))
    };
    Ok(state.page(call)?.events(|events| {
        let requests: Vec<_> = events.requests.entries().filter(is_wanted).collect();
        let value = json!({"requests": requests, "left_out": events.requests.left_out});
        if args.clear {
            events.requests = Default::default();
        }
        value
    }))
}

/// Say how the tab answers its next alerts, confirmations and prompts; at first it accepts them. Returns `{dialogs,
/// left_out}`: those that it has had since the last call, as `{type, message}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Dialogs {
    accept: Option<bool>,
    /// What to enter into a prompt.
    text: Option<String>,
}

fn dialogs(args: Dialogs, call: &Call, state: &State) -> Result<Value, Stop> {
    Ok(state.page(call)?.events(|events| {
        if args.accept.is_some() || args.text.is_some() {
            events.dismisses_dialogs = args.accept == Some(false);
            events.prompt_text = args.text;
        }
        let log = std::mem::take(&mut events.dialogs);
        json!({"dialogs": log.entries().collect::<Vec<_>>(), "left_out": log.left_out})
    }))
}
