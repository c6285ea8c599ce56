//! Keeps a page for each test, in a browser context of its own, so that tests share no cookie, storage or cache.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, fail, lock};
use serde_json::{Value, json};

use crate::devtools::{Chromium, NetworkActivity};
use crate::target::Target;

const SCRIPT: &str = include_str!("page.js");
/// The timeout of a request that waits for nothing but the browser.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(40);
const MAX_PAGES: usize = 40;
const DEFAULT_SIZE: (u32, u32) = (1280, 720);

/// How long an element is waited for.
pub fn default_timeout() -> Seconds {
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

/// A test's page, as one call uses it.
pub struct Page<'c> {
    pub call: &'c Call,
    tab: Arc<Tab>,
}

impl Pages {
    /// Returns the page of the caller's test, and opens one if there is none.
    pub fn page<'c>(&self, call: &'c Call) -> Result<Page<'c>, Stop> {
        let existing = lock(&self.by_test).get(&call.caller.test).cloned();
        if let Some(tab) = existing
            && tab.browser.is_running()
        {
            return Ok(Page { call, tab });
        }
        if lock(&self.by_test).len() >= MAX_PAGES {
            fail!("{MAX_PAGES} pages are open, which is the limit; run fewer tests at once");
        }

        let tab = Arc::new(Tab::open(call, &self.browser(call)?)?);
        let page = Page { call, tab };
        // This starts the tracking of its requests.
        page.network_activity();
        page.command("Page.enable", json!({}))?;
        page.command("Network.enable", json!({"maxTotalBufferSize": 0}))?;
        page.command("Emulation.setFocusEmulationEnabled", json!({"enabled": true}))?;
        page.resize(DEFAULT_SIZE)?;

        lock(&self.by_test).insert(call.caller.test, page.tab.clone());
        Ok(page)
    }

    /// Returns the browser, and starts it if it is not running.
    fn browser(&self, call: &Call) -> Result<Arc<Chromium>, Stop> {
        let mut slot = lock(&self.browser);
        let browser = match slot.take().filter(|browser| browser.is_running()) {
            Some(browser) => browser,
            None => Arc::new(Chromium::start(call)?),
        };
        *slot = Some(browser.clone());
        Ok(browser)
    }

    /// Closes the page of the caller's test. Returns whether there was one.
    pub fn close(&self, call: &Call) -> bool {
        lock(&self.by_test).remove(&call.caller.test).is_some()
    }
}

impl Tab {
    /// Opens a blank page in a new browser context, which may download nothing.
    fn open(call: &Call, browser: &Arc<Chromium>) -> Result<Self, Stop> {
        let command = |method, parameters| {
            let result = browser.request(call, None, method, parameters, REQUEST_TIMEOUT)?;
            result.map_err(Stop::Failed)
        };

        // The tab is made at once, so that dropping it disposes of the context if a later command fails.
        let mut tab = Self {
            browser: browser.clone(),
            context: command("Target.createBrowserContext", json!({}))?["browserContextId"].take(),
            session: String::new(),
        };
        let no_downloads = json!({"behavior": "deny", "browserContextId": tab.context});
        command("Browser.setDownloadBehavior", no_downloads)?;

        let blank_page = json!({"url": "about:blank", "browserContextId": tab.context});
        let target = command("Target.createTarget", blank_page)?["targetId"].take();
        let attached = command("Target.attachToTarget", json!({"targetId": target, "flatten": true}))?;
        tab.session = attached["sessionId"].as_str().unwrap_or_default().into();
        Ok(tab)
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        self.browser.dispose(&self.context, &self.session);
    }
}

impl Page<'_> {
    /// Sends a DevTools request to the page. The inner error is the browser's refusal, or a timeout.
    pub fn request(&self, method: &str, parameters: Value, limit: Duration) -> Result<Result<Value, String>, Stop> {
        self.tab
            .browser
            .request(self.call, Some(&self.tab.session), method, parameters, limit)
    }

    /// Like [`Self::request`], but a refusal fails the step.
    pub fn command(&self, method: &str, parameters: Value) -> Result<Value, Stop> {
        self.request(method, parameters, REQUEST_TIMEOUT)?
            .map_err(|reason| Stop::Failed(format!("the browser refused {method} ({reason})")))
    }

    pub fn resize(&self, (width, height): (u32, u32)) -> Result<(), Stop> {
        self.command(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}),
        )
        .map(drop)
    }

    pub fn network_activity(&self) -> NetworkActivity {
        self.tab.browser.network_activity(&self.tab.session)
    }

    /// Runs a script. If it throws, the step fails. The inner error means that the page was not there to run it.
    pub fn evaluate(&self, script: &str, limit: Duration) -> Result<Result<Value, String>, Stop> {
        let parameters =
            json!({"expression": script, "awaitPromise": true, "returnByValue": true, "userGesture": true});
        let result = self.request("Runtime.evaluate", parameters, limit)?;
        if let Some(thrown) = result.as_ref().ok().and_then(|result| result.get("exceptionDetails")) {
            let exception = thrown["exception"]
                .get("description")
                .or(thrown["exception"].get("value"))
                .unwrap_or(&thrown["text"]);
            let with_stack_trace = farhand_actions::template::spliced(exception);
            fail!("{}", with_stack_trace.split("\n    at ").next().unwrap_or_default());
        }

        Ok(result.map(|mut result| result["result"]["value"].take()))
    }

    /// Runs `probe` until it succeeds. If the time runs out, its last inner error is the cause of the failure.
    pub fn retry_until<T>(
        &self,
        limit: Seconds,
        mut probe: impl FnMut() -> Result<Result<T, String>, Stop>,
    ) -> Result<T, Stop> {
        let started = Instant::now();
        loop {
            match probe()? {
                Ok(found) => return Ok(found),
                Err(not_ready) if started.elapsed() >= limit.0 => {
                    fail!("after {} s, {not_ready}", limit.0.as_secs_f64())
                }
                Err(_) => self.call.sleep(POLL_INTERVAL)?,
            }
        }
    }

    /// Calls a function of `page.js` once. The inner error says what it is waiting for.
    pub fn probe(
        &self,
        function: &str,
        target: Option<&Target>,
        argument: &Value,
    ) -> Result<Result<Value, String>, Stop> {
        let script = format!(
            "(() => {{ {SCRIPT}\nreturn perform(...JSON.parse({})); }})()",
            json!(json!([function, target, argument]).to_string())
        );
        Ok(self
            .evaluate(&script, REQUEST_TIMEOUT / 4)?
            .and_then(|mut result| match result["notReady"].as_str() {
                Some(not_ready) => Err(format!("{} {not_ready}", Target::describe(target))),
                None => Ok(result.get_mut("value").map(Value::take).unwrap_or_default()),
            }))
    }

    /// Like [`Self::probe`], but retries until the function has a value.
    pub fn perform(
        &self,
        function: &str,
        target: Option<&Target>,
        argument: Value,
        limit: Seconds,
    ) -> Result<Value, Stop> {
        self.retry_until(limit, || self.probe(function, target, &argument))
    }
}
