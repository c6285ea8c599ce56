//! Keeps what the browser's events tell of one tab: its requests, its dialogs and its frames. No I/O.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use serde_json::{Value, json};

const MAX_OPEN_REQUESTS: usize = 10_000;
const MAX_FAILURES: usize = 100;
const MAX_LOG_ENTRIES: usize = 2000;
const MAX_FRAMES: usize = 10_000;

#[derive(Default)]
pub struct TabEvents {
    pub network: NetworkActivity,
    pub requests: Log,
    pub dialogs: Log,
    pub dismisses_dialogs: bool,
    /// What is entered into a prompt, in place of its default.
    pub prompt_text: Option<String>,
    /// The ID of each frame's context for scripts, by the frame's ID.
    pub frame_contexts: HashMap<String, Value>,
}

/// The state of a page's network requests.
#[derive(Clone, Default)]
pub struct NetworkActivity {
    /// The URLs of those that are under way, by their IDs.
    pub open: HashMap<String, String>,
    pub failures: Vec<String>,
    /// When the page last had an event.
    pub last: Option<Instant>,
}

/// The latest entries, each with the browser's ID for it.
#[derive(Default)]
pub struct Log {
    entries: VecDeque<(String, Value)>,
    /// How many older ones have been dropped.
    pub left_out: u64,
}

impl Log {
    pub fn entries(&self) -> impl Iterator<Item = &Value> {
        self.entries.iter().map(|(_, entry)| entry)
    }

    fn push(&mut self, id: &str, entry: Value) {
        if self.entries.len() == MAX_LOG_ENTRIES {
            self.entries.pop_front();
            self.left_out += 1;
        }
        self.entries.push_back((id.to_owned(), entry));
    }

    fn set(&mut self, id: &str, key: &str, value: &Value) {
        if let Some((_, entry)) = self.entries.iter_mut().rfind(|(known, _)| known == id) {
            entry[key] = value.clone();
        }
    }
}

fn text(value: &Value, limit: usize) -> String {
    let text = value.as_str().unwrap_or_default();
    let ellipsis = if text.chars().nth(limit).is_some() { "…" } else { "" };
    format!("{text:.limit$}{ellipsis}")
}

impl TabEvents {
    /// Returns the answer to give, if the event is the opening of a dialog.
    pub fn handle(&mut self, method: &str, event: &Value) -> Option<Value> {
        let id = text(&event["requestId"], 300);
        match method {
            "Page.javascriptDialogOpening" => {
                self.network.last = Some(Instant::now());
                self.dialogs.push(
                    "",
                    json!({"type": event["type"], "message": text(&event["message"], 2000)}),
                );
                let prompt_text = self.prompt_text.as_deref().or(event["defaultPrompt"].as_str());
                return Some(json!({"accept": !self.dismisses_dialogs, "promptText": prompt_text.unwrap_or_default()}));
            }
            "Runtime.executionContextCreated" if self.frame_contexts.len() < MAX_FRAMES => {
                let context = &event["context"];
                if context["auxData"]["isDefault"] == true {
                    self.frame_contexts
                        .insert(text(&context["auxData"]["frameId"], 300), context["id"].clone());
                }
            }
            "Runtime.executionContextDestroyed" => {
                self.frame_contexts.retain(|_, id| *id != event["executionContextId"])
            }
            "Runtime.executionContextsCleared" => self.frame_contexts.clear(),
            "Network.requestWillBeSent" => self.begin_request(id, event),
            "Network.responseReceived" => self.requests.set(&id, "status", &event["response"]["status"]),
            "Network.loadingFinished" | "Network.loadingFailed" => self.end_request(&id, event),
            _ => {}
        }
        None
    }

    fn begin_request(&mut self, id: String, event: &Value) {
        // A redirect keeps its request's ID.
        if let Some(status) = event["redirectResponse"].get("status") {
            self.requests.set(&id, "status", status);
        }

        let request = &event["request"];
        let entry = json!({
            "method": text(&request["method"], 100), "url": text(&request["url"], 2000), "type": event["type"],
            "body": request.get("postData").map(|body| text(body, 2000)), "status": null, "error": null,
        });
        self.requests.push(&id, entry);

        if self.network.open.len() < MAX_OPEN_REQUESTS {
            self.network.open.insert(id, text(&request["url"], 300));
            self.network.last = Some(Instant::now());
        }
    }

    fn end_request(&mut self, id: &str, event: &Value) {
        self.requests.set(id, "error", &event["errorText"]);

        let network = &mut self.network;
        let url = network.open.remove(id).unwrap_or_default();
        // Leaving a page cancels its requests, which is no failure.
        let has_failed = event["errorText"].is_string() && event["canceled"] != true;
        if has_failed && network.failures.len() < MAX_FAILURES {
            network
                .failures
                .push(format!("{url} ({})", text(&event["errorText"], 300)));
        }
        network.last = Some(Instant::now());
    }
}
