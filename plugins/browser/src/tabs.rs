//! The commands that choose the tab and the frame on which the others work.

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, fail, lock};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::page::default_timeout;
use crate::target::Target;
use crate::{NETWORK, Pack, State};

const MAX_TABS: usize = 100;
/// Takes the element that `frame` in `page.js` has left.
const TAKE_FRAME: &str = "(key => [globalThis[key], delete globalThis[key]][0])(Symbol.for('farhand.frame'))";

pub fn register(pack: &mut Pack) {
    pack.add("WEB_frame", NETWORK, enter_frame)
        .add("WEB_tabs", NETWORK, list);
    pack.add("WEB_new_tab", NETWORK, open)
        .add("WEB_switch_tab", NETWORK, switch)
        .add("WEB_close_tab", NETWORK, close);
}

/// Have the next commands work within a frame of the current page or frame. With no target, return to the page, as
/// WEB_goto does too.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EnterFrame {
    target: Option<Target>,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn enter_frame(args: EnterFrame, call: &Call, state: &State) -> Result<Value, Stop> {
    let Some(target) = &args.target else {
        return state.top_page(call).map(|_| Value::Null);
    };

    let page = state.page(call)?;
    page.command("Runtime.enable", json!({}))?;
    page.perform("frame", Some(target), Value::Null, args.timeout)?;
    let element = page.command(
        "Runtime.evaluate",
        page.script_parameters(TAKE_FRAME).map_err(Stop::Failed)?,
    )?;
    let described = page.command("DOM.describeNode", json!({"objectId": element["result"]["objectId"]}))?;
    let Some(frame) = described["node"]["frameId"].as_str() else {
        fail!("the frame has no content; wait until it has loaded");
    };

    lock(&page.window.focus).frame = Some(frame.to_owned());
    Ok(Value::Null)
}

/// Returns `{url, title, current}` for each tab, the oldest first.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {}

fn list(_: List, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let tabs = page.window.tabs(call)?.into_iter();
    Ok(tabs
        .map(|tab| json!({"url": tab.url, "title": tab.title, "current": tab.id == page.focus.tab}))
        .collect())
}

/// Open a blank tab with the same cookies, and switch to it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Open {}

fn open(_: Open, call: &Call, state: &State) -> Result<Value, Stop> {
    let window = state.page(call)?.window;
    if window.tabs(call)?.len() >= MAX_TABS {
        fail!("{MAX_TABS} tabs are open, which is the limit; close some");
    }
    window.open_tab(call).map(|()| Value::Null)
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a tab's number, or a part of its URL or title")]
enum TabChoice {
    Index(usize),
    Part(String),
}

/// Wait for a tab, and have the next commands work on it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Switch {
    /// Its place in WEB_tabs, from 0; or a part of its URL or title, of which the newest match is taken.
    tab: TabChoice,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn switch(args: Switch, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let tab = page.retry_until(args.timeout, || {
        let mut tabs = page.window.tabs(call)?.into_iter();
        let found = match &args.tab {
            TabChoice::Index(index) => tabs.nth(*index),
            TabChoice::Part(part) => tabs.rfind(|tab| tab.url.contains(part) || tab.title.contains(part)),
        };
        Ok(found.ok_or("there is no such tab; WEB_tabs lists them".to_owned()))
    })?;
    page.window.switch_to(call, &tab.id).map(|()| Value::Null)
}

/// Close the current tab, and switch to the newest of the others.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Close {}

fn close(_: Close, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let closing = &page.focus.tab;
    let is_open = || Ok::<_, Stop>(page.window.tabs(call)?.iter().any(|tab| tab.id == *closing));
    let Some(next) = page.window.tabs(call)?.into_iter().rfind(|tab| tab.id != *closing) else {
        fail!("this is the last tab; use WEB_close");
    };

    if is_open()? {
        page.window
            .command(call, None, "Target.closeTarget", json!({"targetId": closing}))?;
        page.retry_until(default_timeout(), || {
            Ok(if is_open()? {
                Err("the tab is still open".to_owned())
            } else {
                Ok(())
            })
        })?;
    }
    page.window.switch_to(call, &next.id).map(|()| Value::Null)
}
