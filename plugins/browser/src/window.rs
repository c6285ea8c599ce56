//! A test's browser context with its tabs, and the tab and the frame on which its commands work.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::{Call, fail, lock};
use serde_json::{Value, json};

use crate::devtools::Chromium;

/// The timeout of a request that waits for nothing but the browser.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_SIZE: (u32, u32) = (1280, 720);

pub struct Window {
    pub browser: Arc<Chromium>,
    context: Value,
    /// In the order in which they were first seen.
    tabs: Mutex<Vec<Tab>>,
    pub focus: Mutex<Focus>,
}

#[derive(Clone)]
pub struct Tab {
    pub id: String,
    pub url: String,
    pub title: String,
    /// Its DevTools session, once a command has worked on it.
    session: Option<String>,
}

#[derive(Clone, Default)]
pub struct Focus {
    pub tab: String,
    pub session: String,
    /// The ID of a frame within the tab, or `None` for its page.
    pub frame: Option<String>,
}

pub fn size_parameters((width, height): (u32, u32)) -> Value {
    json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

impl Window {
    /// Opens a blank tab in a new browser context, which may download nothing.
    pub fn open(call: &Call, browser: Arc<Chromium>) -> Result<Self, Stop> {
        let created = browser.request(call, None, "Target.createBrowserContext", json!({}), REQUEST_TIMEOUT)?;

        // The window is made at once, so that dropping it disposes of the context if a later command fails.
        let window = Self {
            browser,
            context: created.map_err(Stop::Failed)?["browserContextId"].take(),
            tabs: Mutex::default(),
            focus: Mutex::default(),
        };
        let no_downloads = json!({"behavior": "deny", "browserContextId": window.context});
        window.command(call, None, "Browser.setDownloadBehavior", no_downloads)?;
        window.open_tab(call).map(|()| window)
    }

    pub fn command(&self, call: &Call, session: Option<&str>, method: &str, parameters: Value) -> Result<Value, Stop> {
        let result = self
            .browser
            .request(call, session, method, parameters, REQUEST_TIMEOUT)?;
        result.map_err(|reason| Stop::Failed(format!("the browser refused {method} ({reason})")))
    }

    pub fn open_tab(&self, call: &Call) -> Result<(), Stop> {
        let blank_page = json!({"url": "about:blank", "browserContextId": self.context});
        let created = self.command(call, None, "Target.createTarget", blank_page)?;
        self.switch_to(call, &text(&created["targetId"]))
    }

    /// Lists the tabs, also those that pages have opened.
    pub fn tabs(&self, call: &Call) -> Result<Vec<Tab>, Stop> {
        let targets = self.command(call, None, "Target.getTargets", json!({}))?;
        let targets = targets["targetInfos"].as_array().into_iter().flatten();
        let targets: Vec<_> = targets
            .filter(|it| it["type"] == "page" && it["browserContextId"] == self.context)
            .collect();

        let mut tabs = lock(&self.tabs);
        for closed in tabs.extract_if(.., |tab| !targets.iter().any(|target| target["targetId"] == tab.id)) {
            self.browser.forget(&closed.session.unwrap_or_default());
        }
        for target in targets {
            let mut seen = Tab {
                id: text(&target["targetId"]),
                url: text(&target["url"]),
                title: text(&target["title"]),
                session: None,
            };
            match tabs.iter_mut().find(|tab| tab.id == seen.id) {
                Some(tab) => {
                    seen.session = tab.session.take();
                    *tab = seen;
                }
                None => tabs.push(seen),
            }
        }
        Ok(tabs.clone())
    }

    pub fn switch_to(&self, call: &Call, id: &str) -> Result<(), Stop> {
        let Some(tab) = self.tabs(call)?.into_iter().find(|tab| tab.id == id) else {
            fail!("that tab has been closed; choose another");
        };
        let session = match tab.session {
            Some(session) => session,
            None => self.attach(call, id)?,
        };

        self.command(call, Some(&session), "Page.bringToFront", json!({}))?;
        *lock(&self.focus) = Focus {
            tab: tab.id,
            session,
            frame: None,
        };
        Ok(())
    }

    fn attach(&self, call: &Call, id: &str) -> Result<String, Stop> {
        let attached = self.command(
            call,
            None,
            "Target.attachToTarget",
            json!({"targetId": id, "flatten": true}),
        )?;
        let session = text(&attached["sessionId"]);
        if let Some(tab) = lock(&self.tabs).iter_mut().find(|tab| tab.id == id) {
            tab.session = Some(session.clone());
        }

        // This starts the tracking of its events.
        self.browser.events(&session, |_| ());
        for (method, parameters) in [
            ("Page.enable", json!({})),
            ("Network.enable", json!({"maxTotalBufferSize": 0})),
            ("Emulation.setFocusEmulationEnabled", json!({"enabled": true})),
            ("Emulation.setDeviceMetricsOverride", size_parameters(DEFAULT_SIZE)),
        ] {
            self.command(call, Some(&session), method, parameters)?;
        }
        Ok(session)
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        for session in lock(&self.tabs).iter().filter_map(|tab| tab.session.as_ref()) {
            self.browser.forget(session);
        }
        self.browser.dispose(&self.context);
    }
}
