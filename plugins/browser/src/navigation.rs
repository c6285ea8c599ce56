//! The commands that open, wait for, resize and close the page, and that set its cookies and storage.

use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text};
use farhand_pack::{Call, fail};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};
use url::Url;

use crate::page::{Page, default_timeout};
use crate::{NETWORK, Pack, State};

/// How long there must be no request for the network to count as idle.
const NETWORK_IDLE_TIME: Duration = Duration::from_millis(500);

pub fn register(pack: &mut Pack) {
    pack.add("WEB_goto", NETWORK, goto)
        .add("WEB_wait_load", NETWORK, |args: WaitLoad, call, state| {
            state.page(call)?.wait_for_load(args.state, args.timeout)
        });

    pack.add("WEB_wait_quiet", NETWORK, wait_quiet);
    pack.add("WEB_clear_cookies", NETWORK, clear_cookies)
        .add("WEB_set_storage", NETWORK, set_storage);
    pack.add("WEB_set_size", NETWORK, |args: Resize, call, state| {
        state
            .page(call)?
            .resize((args.width.clamp(1, 8192), args.height.clamp(1, 8192)))
            .map(|()| Value::Null)
    });

    pack.add("WEB_close", NETWORK, |_: Close, call, state| {
        Ok(state.close(call).into())
    });
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum LoadState {
    Commit,
    #[default]
    DomContentLoaded,
    Load,
    NetworkIdle,
}

impl Page<'_> {
    fn wait_for_load(&self, wanted: LoadState, limit: Seconds) -> Result<Value, Stop> {
        self.retry_until(limit, || {
            let state = self
                .probe("read", None, &json!({"property": "state"}))?
                .unwrap_or_default();
            let activity = self.network_activity();
            let reached = match state.as_str() {
                Some("complete")
                    if activity.open.is_empty()
                        && activity.last.is_none_or(|last| last.elapsed() > NETWORK_IDLE_TIME) =>
                {
                    LoadState::NetworkIdle
                }
                Some("complete") => LoadState::Load,
                Some("interactive") => LoadState::DomContentLoaded,
                _ => LoadState::Commit,
            };

            Ok(if reached >= wanted {
                Ok(Value::Null)
            } else {
                Err("the page is still loading; check its server".to_owned())
            })
        })
    }

    /// Goes `steps` pages forward in the history, or back if that is negative. With 0 it reloads the page.
    fn go_in_history(&self, steps: i64, limit: Seconds) -> Result<(), Stop> {
        let location = || {
            self.evaluate(
                "[performance.timeOrigin, navigation.currentEntry?.key, location.href]",
                limit.0,
            )
        };

        let history = self.command("Page.getNavigationHistory", json!({}))?;
        let before = location()?;
        let at = usize::try_from(history["currentIndex"].as_i64().unwrap_or(0) + steps).ok();
        match at.and_then(|at| history["entries"].get(at)) {
            _ if steps == 0 => self.command("Page.reload", json!({}))?,
            Some(entry) => self.command("Page.navigateToHistoryEntry", json!({"entryId": entry["id"]}))?,
            None => fail!("there is no such page in its history"),
        };

        self.retry_until(limit, || match location()? {
            Ok(now) if before.as_ref() == Ok(&now) => Ok(Err("the page has not changed".to_owned())),
            Ok(_) => Ok(Ok(())),
            Err(not_ready) => Ok(Err(not_ready)),
        })
    }
}

/// Open a web page, or go `back`, `forward` or `reload`. The first WEB_ command starts a browser that is not shown.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Goto {
    url: String,
    /// What stands before a URL that is not whole.
    base_url: Option<String>,
    #[serde(default)]
    wait_until: LoadState,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
}

/// Returns the absolute URL to open. Refuses a scheme that the caller may not use.
fn checked_url(args: &Goto, call: &Call) -> Result<Url, Stop> {
    let absolute = Url::parse(&args.url).ok();
    let Some(url) = absolute.or_else(|| join_url(args.base_url.as_ref()?, &args.url)) else {
        fail!(
            "`{:.200}` is not a whole URL; begin it with http://, or give a base URL",
            args.url
        );
    };

    match url.scheme() {
        "http" | "https" | "data" => {}
        "about" if url.path() == "blank" => {}
        // The browser cannot be confined to a files root.
        "file" if !call.caller.is_confined => call.require(Permission::Files, "a file")?,
        other => fail!("`{other}:` cannot be opened here; give a URL that begins with http:// or https://"),
    }
    Ok(url)
}

/// If `base` names a page, `relative` is resolved as a link on that page would be. Otherwise it is appended.
fn join_url(base: &str, relative: &str) -> Option<Url> {
    let base_url = Url::parse(base).ok()?;
    let is_page = base_url.path().rsplit('/').next()?.contains('.');
    if is_page {
        return base_url.join(relative).ok();
    }

    let joined = format!("{}/{}", base.trim_end_matches('/'), relative.trim_start_matches('/'));
    Url::parse(&joined).ok()
}

fn goto(args: Goto, call: &Call, state: &State) -> Result<Value, Stop> {
    let steps = match args.url.as_str() {
        "back" => -1,
        "reload" => 0,
        "forward" => 1,
        _ => return open_url(&args, call, state),
    };

    let page = state.top_page(call)?;
    page.go_in_history(steps, args.timeout)?;
    page.wait_for_load(args.wait_until, args.timeout)
}

fn open_url(args: &Goto, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = checked_url(args, call)?;
    let page = state.top_page(call)?;
    let error = match page.request("Page.navigate", json!({"url": url.as_str()}), args.timeout.0)? {
        Ok(result) => result["errorText"].as_str().map(str::to_owned),
        Err(refusal) => Some(refusal),
    };

    // An error status with no body is still the server's page.
    if let Some(cause) = error
        && !cause.contains("RESPONSE_CODE")
    {
        fail!(
            "{:.200} cannot be opened ({cause}); check the address, and that its server is running",
            args.url
        );
    }
    page.wait_for_load(args.wait_until, args.timeout)
}

/// Wait until the page has loaded so far.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WaitLoad {
    #[serde(default)]
    state: LoadState,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
}

/// Wait until the page has had no request under way for so long, counting from now at the earliest.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WaitQuiet {
    #[serde(default = "Seconds::millis::<500>")]
    seconds: Seconds,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
}

fn wait_quiet(args: WaitQuiet, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let started = Instant::now();
    page.retry_until(args.timeout, || {
        let activity = page.network_activity();
        let quiet = activity.last.map_or(started, |last| last.max(started)).elapsed();
        Ok(match activity.open.values().next() {
            Some(url) => Err(format!("{url} is still loading; check its server")),
            None if quiet < args.seconds.0 => {
                Err("the page has not been quiet for long enough; allow more time".into())
            }
            None => Ok(Value::Null),
        })
    })
}

/// Forget the page's cookies, and what its site has stored.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ClearCookies {}

fn clear_cookies(_: ClearCookies, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    page.command("Network.clearBrowserCookies", json!({}))?;

    // A blank page has no storage.
    page.evaluate(
        "try { localStorage.clear(); sessionStorage.clear() } catch {}",
        default_timeout().0,
    )?
    .map_err(Stop::Failed)
}

/// Set a key in the page's local storage.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SetStorage {
    key: Text,
    value: Text,
    /// In its session storage instead.
    #[serde(default)]
    session: bool,
}

fn set_storage(args: SetStorage, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.page(call)?;
    let storage = if args.session { "sessionStorage" } else { "localStorage" };
    page.perform("store", None, json!([storage, args.key, args.value]), default_timeout())
}

/// Set the page's size, which is 1280 by 720 at first.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Resize {
    width: u32,
    height: u32,
}

/// Close the page. The next has none of its cookies. Returns whether there was one.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Close {}
