//! Starts Chromium, and speaks the DevTools protocol over its pipes. Each message is JSON, followed by a zero byte.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::{Call, fail, lock};
use farhand_system::{Browser, Program};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::events::TabEvents;

/// With these flags the browser contacts no server by itself, and treats every page as the one in front.
/// They also keep all frames of a page in its process, so that its DevTools session reaches them.
const FLAGS: &str = "--headless --no-startup-window --no-first-run --no-default-browser-check --disable-gpu --mute-audio \
    --disable-background-networking --disable-component-update --disable-sync --disable-default-apps --disable-extensions \
    --disable-breakpad --disable-domain-reliability --disable-client-side-phishing-detection --no-pings --disable-quic \
    --disable-features=Translate,MediaRouter,OptimizationHints,AutofillServerCommunication,NetworkTimeServiceQuerying,BackForwardCache,IsolateSandboxedIframes \
    --disable-background-timer-throttling --disable-backgrounding-occluded-windows --disable-renderer-backgrounding \
    --disable-site-isolation-trials --disable-dev-shm-usage --password-store=basic --use-mock-keychain --force-color-profile=srgb --hide-scrollbars";
const MAX_MESSAGE_BYTES: u64 = 64 << 20;

const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Chromium {
    connection: Arc<Connection>,
    _program: Program,
    _profile: Profile,
}

/// The browser's temporary profile folder, which is removed on drop.
struct Profile(TempDir);

/// The state that the callers share with the threads that serve the browser's pipes.
struct Connection {
    outgoing: Sender<String>,
    next_id: AtomicU64,
    /// Where to send the response to each request, by its ID. `None` once the browser has gone.
    pending: Mutex<Option<HashMap<u64, Sender<Value>>>>,
    /// By the page's DevTools session.
    events: Mutex<HashMap<String, TabEvents>>,
    /// The last line of the browser's standard error, which may say why it has ended.
    last_error_line: Mutex<String>,
}

impl Connection {
    /// Sends a request without waiting, and returns its ID. Its response goes to `reply_to`.
    fn post(&self, session: Option<&str>, method: &str, parameters: Value, reply_to: Option<Sender<Value>>) -> u64 {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let mut request = json!({"id": id, "method": method, "params": parameters});
        if let Some(session) = session {
            request["sessionId"] = session.into();
        }

        // If the browser has gone, `reply_to` is dropped, which tells the caller.
        if let Some(reply_to) = reply_to
            && let Some(pending) = lock(&self.pending).as_mut()
        {
            pending.insert(id, reply_to);
        }
        let _ = self.outgoing.send(format!("{request}\0"));
        id
    }

    fn take_pending(&self, id: u64) -> Option<Sender<Value>> {
        lock(&self.pending).as_mut()?.remove(&id)
    }

    /// Handles the browser's messages until its pipe closes, and then fails all pending requests.
    fn read_messages(&self, pipe: impl Read) {
        for bytes in split_stream(pipe, 0) {
            if let Ok(message) = serde_json::from_slice(&bytes) {
                self.handle_message(message);
            }
        }
        *lock(&self.pending) = None;
    }

    fn read_errors(&self, pipe: impl Read) {
        for line in split_stream(pipe, b'\n') {
            *lock(&self.last_error_line) = format!("{:.300}", String::from_utf8_lossy(&line));
        }
    }

    fn handle_message(&self, message: Value) {
        let Some(id) = message["id"].as_u64() else {
            return self.handle_event(&message);
        };
        if let Some(reply_to) = self.take_pending(id) {
            let _ = reply_to.send(message);
        }
    }

    fn handle_event(&self, message: &Value) {
        let session = message["sessionId"].as_str().unwrap_or_default();
        let method = message["method"].as_str().unwrap_or_default();
        if let Some(events) = lock(&self.events).get_mut(session)
            && let Some(answer) = events.handle(method, &message["params"])
        {
            self.post(Some(session), "Page.handleJavaScriptDialog", answer, None);
        }
    }
}

impl Chromium {
    pub fn start(call: &Call) -> Result<Self, Stop> {
        let Some(path) = call.settings()?.chromium.or_else(Browser::find) else {
            fail!(
                "there is no Chromium, Chrome or Edge here; install one, or name it as `chromium` in the host's config.toml"
            );
        };

        let profile = Profile(tempfile::Builder::new().prefix("farhand-").tempdir()?);
        let flags: Vec<_> = FLAGS.split_whitespace().collect();
        let browser = match Browser::start(&path, profile.0.path(), &flags) {
            Ok(browser) => browser,
            Err(cause) => fail!(
                "{} cannot be started ({cause}); check that it is installed",
                path.display()
            ),
        };

        let (outgoing, queued) = channel::<String>();
        let connection = Arc::new(Connection {
            outgoing,
            next_id: 1.into(),
            pending: Some(HashMap::new()).into(),
            events: Mutex::default(),
            last_error_line: Mutex::default(),
        });

        let mut request_pipe = browser.orders;
        std::thread::Builder::new().spawn(move || {
            for request in queued {
                if request_pipe.write_all(request.as_bytes()).is_err() {
                    break;
                }
            }
        })?;
        let error_reader = connection.clone();
        std::thread::Builder::new().spawn(move || error_reader.read_errors(browser.errors))?;
        let message_reader = connection.clone();
        std::thread::Builder::new().spawn(move || message_reader.read_messages(browser.answers))?;

        Ok(Self {
            connection,
            _program: browser.program,
            _profile: profile,
        })
    }

    pub fn is_running(&self) -> bool {
        lock(&self.connection.pending).is_some()
    }

    /// Sends a request to the browser, or to the page of `session`, and waits for its result. The inner error is the
    /// browser's refusal, or a timeout.
    pub fn request(
        &self,
        call: &Call,
        session: Option<&str>,
        method: &str,
        parameters: Value,
        limit: Duration,
    ) -> Result<Result<Value, String>, Stop> {
        let (reply_to, responses) = channel();
        let started = Instant::now();
        let id = self.connection.post(session, method, parameters, Some(reply_to));
        let result = loop {
            match responses.recv_timeout(CANCEL_POLL_INTERVAL) {
                Ok(mut response) => match response["error"]["message"].as_str() {
                    Some(refusal) => break Err(refusal.to_owned()),
                    None => break Ok(response["result"].take()),
                },
                Err(RecvTimeoutError::Timeout) if started.elapsed() < limit && call.check().is_ok() => {}
                Err(RecvTimeoutError::Timeout) => {
                    break Err(format!("the page did not answer within {} s", limit.as_secs_f64()));
                }
                Err(RecvTimeoutError::Disconnected) => {
                    let last_error = lock(&self.connection.last_error_line);
                    fail!("the browser has ended ({last_error}); check that it runs for this user");
                }
            }
        };

        self.connection.take_pending(id);
        call.check()?;
        Ok(result)
    }

    /// Gives access to what a tab's events have told. They are tracked from the first call of this on.
    pub fn events<T>(&self, session: &str, read: impl FnOnce(&mut TabEvents) -> T) -> T {
        read(lock(&self.connection.events).entry(session.to_owned()).or_default())
    }

    pub fn forget(&self, session: &str) {
        lock(&self.connection.events).remove(session);
    }

    /// Closes a browser context and its tabs.
    pub fn dispose(&self, context: &Value) {
        self.connection.post(
            None,
            "Target.disposeBrowserContext",
            json!({"browserContextId": context}),
            None,
        );
    }
}

/// Splits a stream at each `terminator`. A part that is too long comes in several.
fn split_stream(source: impl Read, terminator: u8) -> impl Iterator<Item = Vec<u8>> {
    let mut source = BufReader::new(source);
    std::iter::from_fn(move || {
        let mut part = Vec::new();
        let mut limited = (&mut source).take(MAX_MESSAGE_BYTES);
        if limited.read_until(terminator, &mut part).ok()? == 0 {
            return None;
        }

        part.pop();
        Some(part)
    })
}

impl Drop for Profile {
    /// The browser has been killed, but some of its processes may write for a moment yet.
    fn drop(&mut self) {
        for _ in 0..100 {
            if std::fs::remove_dir_all(self.0.path()).is_ok() {
                break;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}
