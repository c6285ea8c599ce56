//! Where the page goes, and what it keeps.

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

use crate::page::{Page, usual_wait};
use crate::{NETWORK, Pack, State};

/// How long there must be no request for the network to count as idle.
const LULL: Duration = Duration::from_millis(500);

pub fn register(pack: &mut Pack) {
    pack.add("WEB_goto", NETWORK, goto)
        .add("WEB_wait_load", NETWORK, |it: WaitLoad, call, state| {
            state.of(call)?.wait(it.state, it.timeout)
        });

    pack.add("WEB_wait_quiet", NETWORK, wait_quiet);
    pack.add("WEB_clear_cookies", NETWORK, clear_cookies)
        .add("WEB_set_storage", NETWORK, set_storage);
    pack.add("WEB_set_size", NETWORK, |it: Resize, call, state| {
        state
            .of(call)?
            .resize((it.width.clamp(1, 8192), it.height.clamp(1, 8192)))
            .map(|()| Value::Null)
    });

    pack.add("WEB_close", NETWORK, |_: Close, call, state| {
        Ok(state.close(call).into())
    });
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Stage {
    Commit,
    #[default]
    DomContentLoaded,
    Load,
    NetworkIdle,
}

impl Page<'_> {
    fn wait(&self, stage: Stage, limit: Seconds) -> Result<Value, Stop> {
        self.until(limit, || {
            let state = self
                .probe("read", None, &json!({"property": "state"}))?
                .unwrap_or_default();
            let traffic = self.traffic();
            let reached = match state.as_str() {
                Some("complete") if traffic.open.is_empty() && traffic.last.is_none_or(|it| it.elapsed() > LULL) => {
                    Stage::NetworkIdle
                }
                Some("complete") => Stage::Load,
                Some("interactive") => Stage::DomContentLoaded,
                _ => Stage::Commit,
            };

            Ok(if reached >= stage {
                Ok(Value::Null)
            } else {
                Err("the page is still loading; check its server".to_owned())
            })
        })
    }

    /// Goes so many pages forward in its history; with none, loads this one anew.
    fn travel(&self, steps: i64, limit: Seconds) -> Result<(), Stop> {
        let place = || {
            self.evaluate(
                "[performance.timeOrigin, navigation.currentEntry?.key, location.href]",
                limit.0,
            )
        };

        let history = self.order("Page.getNavigationHistory", json!({}))?;
        let before = place()?;
        let at = usize::try_from(history["currentIndex"].as_i64().unwrap_or(0) + steps).ok();
        match at.and_then(|at| history["entries"].get(at)) {
            _ if steps == 0 => self.order("Page.reload", json!({}))?,
            Some(entry) => self.order("Page.navigateToHistoryEntry", json!({"entryId": entry["id"]}))?,
            None => fail!("there is no such page in its history"),
        };

        self.until(limit, || {
            Ok(place()?.and_then(|now| {
                if Ok(now) == before {
                    Err("the page has not changed".to_owned())
                } else {
                    Ok(())
                }
            }))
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
    wait_until: Stage,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
}

fn whole(it: &Goto, call: &Call) -> Result<Url, Stop> {
    // A base that is a page is followed as a link on it would be.
    let joined = |base: &String| match Url::parse(base).ok()? {
        page if page.path().rsplit('/').next()?.contains('.') => page.join(&it.url).ok(),
        _ => Url::parse(&format!(
            "{}/{}",
            base.trim_end_matches('/'),
            it.url.trim_start_matches('/')
        ))
        .ok(),
    };

    let Some(url) = Url::parse(&it.url).ok().or_else(|| joined(it.base_url.as_ref()?)) else {
        fail!(
            "`{:.200}` is not a whole URL; begin it with http://, or give a base URL",
            it.url
        );
    };

    match url.scheme() {
        "http" | "https" | "data" => {}
        "about" if url.path() == "blank" => {}
        // The browser knows no files root.
        "file" if !call.caller.is_confined => call.require(Permission::Files, "a file")?,
        other => fail!("`{other}:` cannot be opened here; give a URL that begins with http:// or https://"),
    }
    Ok(url)
}

fn goto(it: Goto, call: &Call, state: &State) -> Result<Value, Stop> {
    let steps = ["back", "reload", "forward"]
        .iter()
        .zip(-1..)
        .find(|(word, _)| **word == it.url);
    let Some((_, steps)) = steps else {
        let url = whole(&it, call)?;
        let page = state.of(call)?;
        let answer = page.ask("Page.navigate", json!({"url": url.as_str()}), it.timeout.0)?;

        // An error's status with no body is still the server's page.
        let cause = answer
            .map_or_else(Some, |it| it["errorText"].as_str().map(str::to_owned))
            .filter(|it| !it.contains("RESPONSE_CODE"));
        if let Some(cause) = cause {
            fail!(
                "{:.200} cannot be opened ({cause}); check the address, and that its server is running",
                it.url
            );
        }

        return page.wait(it.wait_until, it.timeout);
    };

    let page = state.of(call)?;
    page.travel(steps, it.timeout)
        .and_then(|()| page.wait(it.wait_until, it.timeout))
}

/// Wait until the page has loaded so far.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WaitLoad {
    #[serde(default)]
    state: Stage,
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

fn wait_quiet(it: WaitQuiet, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    let started = Instant::now();
    page.until(it.timeout, || {
        let traffic = page.traffic();
        let quiet = traffic.last.map_or(started, |last| last.max(started)).elapsed();
        Ok(match traffic.open.values().next() {
            Some(url) => Err(format!("{url} is still loading; check its server")),
            None if quiet < it.seconds.0 => Err("the page has not been quiet for long enough; allow more time".into()),
            None => Ok(Value::Null),
        })
    })
}

/// Forget the page's cookies, and what its site has stored.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ClearCookies {}

fn clear_cookies(_: ClearCookies, call: &Call, state: &State) -> Result<Value, Stop> {
    let page = state.of(call)?;
    page.order("Network.clearBrowserCookies", json!({}))?;

    // A blank page has no storage.
    page.evaluate(
        "try { localStorage.clear(); sessionStorage.clear() } catch {}",
        usual_wait().0,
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

fn set_storage(it: SetStorage, call: &Call, state: &State) -> Result<Value, Stop> {
    state.of(call)?.perform(
        "store",
        None,
        json!([
            if it.session { "sessionStorage" } else { "localStorage" },
            it.key,
            it.value
        ]),
        usual_wait(),
    )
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
