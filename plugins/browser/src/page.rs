//! A page for each test, in a context of its own: no cookie, storage or cache passes from one to another.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, fail, lock};
use serde_json::{Value, json};

use crate::devtools::{Chromium, Traffic};
use crate::target::Target;

const SCRIPT: &str = include_str!("page.js");
/// For an order that waits for nothing but the browser.
const PATIENCE: Duration = Duration::from_secs(60);
const GLANCE: Duration = Duration::from_millis(40);
const MAX_PAGES: usize = 40;
const SIZE: (u32, u32) = (1280, 720);

/// How long an element is waited for.
pub fn usual_wait() -> Seconds {
    Seconds::millis::<10_000>()
}

#[derive(Default)]
pub struct Pages {
    by_test: Mutex<HashMap<u64, Arc<Tab>>>,
    browser: Mutex<Option<Arc<Chromium>>>,
}

struct Tab {
    browser: Arc<Chromium>,
    context: Value,
    session: String,
}

/// A page in the hands of a call.
pub struct Page<'c> {
    pub call: &'c Call,
    tab: Arc<Tab>,
}

impl Pages {
    /// The caller's, which is opened if it has none.
    pub fn of<'c>(&self, call: &'c Call) -> Result<Page<'c>, Stop> {
        if let Some(tab) = lock(&self.by_test)
            .get(&call.caller.test)
            .filter(|it| it.browser.is_running())
            .cloned()
        {
            return Ok(Page { call, tab });
        }

        if lock(&self.by_test).len() >= MAX_PAGES {
            fail!("{MAX_PAGES} pages are open, which is the limit; run fewer tests at once");
        }

        let browser = {
            let mut kept = lock(&self.browser);
            let browser = kept
                .take()
                .filter(|it| it.is_running())
                .map_or_else(|| Chromium::start(call).map(Arc::new), Ok)?;
            kept.insert(browser).clone()
        };

        let order = |method, parameters| {
            browser
                .ask(call, None, method, parameters, PATIENCE)?
                .map_err(Stop::Failed)
        };
        let context = order("Target.createBrowserContext", json!({}))?["browserContextId"].take();
        let mut tab = Tab {
            browser: browser.clone(),
            context: context.clone(),
            session: String::new(),
        };
        order(
            "Browser.setDownloadBehavior",
            json!({"behavior": "deny", "browserContextId": context}),
        )?;

        let target = order(
            "Target.createTarget",
            json!({"url": "about:blank", "browserContextId": context}),
        )?["targetId"]
            .take();
        tab.session = order("Target.attachToTarget", json!({"targetId": target, "flatten": true}))?["sessionId"]
            .as_str()
            .unwrap_or_default()
            .into();

        let page = Page {
            call,
            tab: Arc::new(tab),
        };
        page.traffic();
        page.order("Page.enable", json!({}))?;
        page.order("Network.enable", json!({"maxTotalBufferSize": 0}))?;
        page.order("Emulation.setFocusEmulationEnabled", json!({"enabled": true}))?;
        page.resize(SIZE)?;
        lock(&self.by_test).insert(call.caller.test, page.tab.clone());
        Ok(page)
    }

    /// Returns whether the caller had one.
    pub fn close(&self, call: &Call) -> bool {
        lock(&self.by_test).remove(&call.caller.test).is_some()
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        self.browser.dispose(&self.context, &self.session);
    }
}

impl Page<'_> {
    pub fn ask(&self, method: &str, parameters: Value, limit: Duration) -> Result<Result<Value, String>, Stop> {
        self.tab
            .browser
            .ask(self.call, Some(&self.tab.session), method, parameters, limit)
    }

    pub fn order(&self, method: &str, parameters: Value) -> Result<Value, Stop> {
        self.ask(method, parameters, PATIENCE)?
            .map_err(|reason| Stop::Failed(format!("the browser refused {method} ({reason})")))
    }

    pub fn resize(&self, (width, height): (u32, u32)) -> Result<(), Stop> {
        self.order(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}),
        )
        .map(drop)
    }

    pub fn traffic(&self) -> Traffic {
        self.tab.browser.traffic(&self.tab.session)
    }

    /// What a script throws fails the step. The inner error is for a page that was not there to run it.
    pub fn evaluate(&self, script: &str, limit: Duration) -> Result<Result<Value, String>, Stop> {
        let parameters =
            json!({"expression": script, "awaitPromise": true, "returnByValue": true, "userGesture": true});
        let answer = self.ask("Runtime.evaluate", parameters, limit)?;
        if let Some(thrown) = answer.as_ref().ok().and_then(|it| it.get("exceptionDetails")) {
            let what = thrown["exception"]
                .get("description")
                .or(thrown["exception"].get("value"))
                .unwrap_or(&thrown["text"]);
            fail!(
                "{}",
                farhand_actions::template::spliced(what)
                    .split("\n    at ")
                    .next()
                    .unwrap_or_default()
            );
        }

        Ok(answer.map(|mut it| it["result"]["value"].take()))
    }

    /// Tries `probe` until it succeeds. If the time runs out, its last excuse is the cause.
    pub fn until<T>(
        &self,
        limit: Seconds,
        mut probe: impl FnMut() -> Result<Result<T, String>, Stop>,
    ) -> Result<T, Stop> {
        let started = Instant::now();
        loop {
            match probe()? {
                Ok(found) => return Ok(found),
                Err(excuse) if started.elapsed() >= limit.0 => fail!("after {} s, {excuse}", limit.0.as_secs_f64()),
                Err(_) => self.call.sleep(GLANCE)?,
            }
        }
    }

    /// Calls a function of `page.js` once. The inner error says what it is waiting for.
    pub fn probe(&self, verb: &str, target: Option<&Target>, argument: &Value) -> Result<Result<Value, String>, Stop> {
        let script = format!(
            "(() => {{ {SCRIPT}\nreturn perform(...JSON.parse({})); }})()",
            json!(json!([verb, target, argument]).to_string())
        );
        Ok(self
            .evaluate(&script, PATIENCE / 4)?
            .and_then(|mut answer| match answer["excuse"].as_str() {
                Some(excuse) => Err(format!("{} {excuse}", Target::describe(target))),
                None => Ok(answer.get_mut("value").map(Value::take).unwrap_or_default()),
            }))
    }

    /// The same, until it has a value.
    pub fn perform(&self, verb: &str, target: Option<&Target>, argument: Value, limit: Seconds) -> Result<Value, Stop> {
        self.until(limit, || self.probe(verb, target, &argument))
    }
}
