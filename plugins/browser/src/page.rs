//! Keeps a page for each test, in a browser context of its own, so that tests share no cookie, storage or cache.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, fail, lock};
use serde_json::{Value, json};

use crate::definitions::Definitions;
use crate::devtools::Chromium;
use crate::events::{NetworkActivity, TabEvents};
use crate::target::Target;
use crate::window::{Focus, REQUEST_TIMEOUT, Window, size_parameters};

const SCRIPT: &str = include_str!("page.js");
const POLL_INTERVAL: Duration = Duration::from_millis(40);
const MAX_PAGES: usize = 40;

/// How long an element is waited for.
pub fn default_timeout() -> Seconds {
    Seconds::millis::<10_000>()
}

#[derive(Default)]
pub struct Pages {
    by_test: Mutex<HashMap<u64, Arc<Window>>>,
    browser: Mutex<Option<Arc<Chromium>>>,
    pub definitions: Mutex<Definitions>,
}

/// A test's page, as one call uses it.
pub struct Page<'c> {
    pub call: &'c Call,
    pub window: Arc<Window>,
    pub focus: Focus,
    /// The script that defines `CUSTOM`.
    pub definitions: String,
}

impl Pages {
    /// Returns the page of the caller's test, and opens one if there is none.
    pub fn page<'c>(&self, call: &'c Call) -> Result<Page<'c>, Stop> {
        let existing = lock(&self.by_test).get(&call.caller.test).cloned();
        let window = match existing.filter(|window| window.browser.is_running()) {
            Some(window) => window,
            None if lock(&self.by_test).len() >= MAX_PAGES => {
                fail!("{MAX_PAGES} pages are open, which is the limit; run fewer tests at once")
            }
            None => Arc::new(Window::open(call, self.browser(call)?)?),
        };

        lock(&self.by_test).insert(call.caller.test, window.clone());
        let focus = lock(&window.focus).clone();
        Ok(Page {
            call,
            window,
            focus,
            definitions: lock(&self.definitions).to_script(),
        })
    }

    /// Like [`Self::page`], and leaves any frame that the test has entered.
    pub fn top_page<'c>(&self, call: &'c Call) -> Result<Page<'c>, Stop> {
        let mut page = self.page(call)?;
        page.focus.frame = None;
        lock(&page.window.focus).frame = None;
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

impl Page<'_> {
    /// Sends a DevTools request to the page. The inner error is the browser's refusal, or a timeout.
    pub fn request(&self, method: &str, parameters: Value, limit: Duration) -> Result<Result<Value, String>, Stop> {
        self.window
            .browser
            .request(self.call, Some(&self.focus.session), method, parameters, limit)
    }

    /// Like [`Self::request`], but a refusal fails the step.
    pub fn command(&self, method: &str, parameters: Value) -> Result<Value, Stop> {
        self.window
            .command(self.call, Some(&self.focus.session), method, parameters)
    }

    pub fn resize(&self, size: (u32, u32)) -> Result<(), Stop> {
        self.command("Emulation.setDeviceMetricsOverride", size_parameters(size))
            .map(drop)
    }

    pub fn events<T>(&self, read: impl FnOnce(&mut TabEvents) -> T) -> T {
        self.window.browser.events(&self.focus.session, read)
    }

    pub fn network_activity(&self) -> NetworkActivity {
        self.events(|events| events.network.clone())
    }

    /// Where the current frame's content begins in the tab.
    pub fn frame_offset(&self) -> Result<[f64; 2], Stop> {
        let Some(frame) = &self.focus.frame else {
            return Ok([0.0; 2]);
        };
        let owner = self.command("DOM.getFrameOwner", json!({"frameId": frame}))?;
        let found = self.command("DOM.getBoxModel", json!({"backendNodeId": owner["backendNodeId"]}))?;
        Ok([0, 1].map(|axis| found["model"]["content"][axis].as_f64().unwrap_or_default()))
    }

    /// The parameters of `Runtime.evaluate` for a script in the current frame.
    pub fn script_parameters(&self, script: &str) -> Result<Value, String> {
        let mut parameters = json!({"expression": script, "awaitPromise": true, "userGesture": true});
        if let Some(frame) = &self.focus.frame {
            let context = self.events(|events| events.frame_contexts.get(frame).cloned());
            parameters["contextId"] =
                context.ok_or("the frame has gone, or has not loaded; leave it with WEB_frame")?;
        }
        Ok(parameters)
    }

    /// Runs a script. If it throws, the step fails. The inner error means that the page was not there to run it.
    pub fn evaluate(&self, script: &str, limit: Duration) -> Result<Result<Value, String>, Stop> {
        let mut parameters = match self.script_parameters(script) {
            Ok(parameters) => parameters,
            Err(not_ready) => return Ok(Err(not_ready)),
        };
        parameters["returnByValue"] = true.into();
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
            "(() => {{ {}\n{SCRIPT}\nreturn perform(...JSON.parse({})); }})()",
            self.definitions,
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
