//! A Chromium, and the DevTools protocol over its pipes: JSON, with a zero after each message.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_system::{Browser, Program};
use farhand_pack::{Call, fail, lock};
use serde_json::{Value, json};
use tempfile::TempDir;

/// With these it asks nothing of any server by itself, and treats every page as the one in front.
const FLAGS: &str = "--headless --no-startup-window --no-first-run --no-default-browser-check --disable-gpu --mute-audio \
    --disable-background-networking --disable-component-update --disable-sync --disable-default-apps --disable-extensions \
    --disable-breakpad --disable-domain-reliability --disable-client-side-phishing-detection --no-pings --disable-quic \
    --disable-features=Translate,MediaRouter,OptimizationHints,AutofillServerCommunication,NetworkTimeServiceQuerying,BackForwardCache \
    --disable-background-timer-throttling --disable-backgrounding-occluded-windows --disable-renderer-backgrounding \
    --disable-dev-shm-usage --password-store=basic --use-mock-keychain --force-color-profile=srgb --hide-scrollbars";
const MAX_MESSAGE: u64 = 64 << 20;
const MAX_REQUESTS: usize = 10_000;
const MAX_FAILURES: usize = 100;
const CANCEL_CHECK: Duration = Duration::from_millis(50);

pub struct Chromium {
    line: Arc<Line>,
    _program: Program,
    _profile: Profile,
}

struct Profile(TempDir);

struct Line {
    orders: Sender<String>,
    count: AtomicU64,
    /// Who waits for which answer; `None` once the browser has gone.
    waiting: Mutex<Option<HashMap<u64, Sender<Value>>>>,
    traffic: Mutex<HashMap<String, Traffic>>,
    last_words: Mutex<String>,
}

/// A page's requests.
#[derive(Clone, Default)]
pub struct Traffic {
    /// The URLs of those that are under way, by their IDs.
    pub open: HashMap<String, String>,
    pub failures: Vec<String>,
    pub last: Option<Instant>,
}

impl Line {
    fn post(&self, session: Option<&str>, method: &str, parameters: Value, answer: Option<Sender<Value>>) -> u64 {
        let id = self.count.fetch_add(1, Ordering::Relaxed);
        let mut order = json!({"id": id, "method": method, "params": parameters});
        session
            .into_iter()
            .for_each(|session| order["sessionId"] = session.into());

        lock(&self.waiting)
            .iter_mut()
            .zip(answer)
            .for_each(|(all, answer)| drop(all.insert(id, answer)));

        let _ = self.orders.send(format!("{order}\0"));
        id
    }

    fn handle_message(&self, message: Value) {
        if let Some(id) = message["id"].as_u64() {
            return lock(&self.waiting)
                .as_mut()
                .and_then(|all| all.remove(&id))
                .into_iter()
                .for_each(|it| drop(it.send(message.clone())));
        }

        let event = &message["params"];
        let text = |value: &Value| format!("{:.300}", value.as_str().unwrap_or_default());
        let session = text(&message["sessionId"]);
        let request = text(&event["requestId"]);
        let mut all = lock(&self.traffic);
        let Some(traffic) = all.get_mut(&session) else { return };
        match message["method"].as_str().unwrap_or_default() {
            "Page.javascriptDialogOpening" => {
                _ = self.post(
                    Some(&session),
                    "Page.handleJavaScriptDialog",
                    json!({"accept": true}),
                    None,
                )
            }
            "Network.requestWillBeSent" if traffic.open.len() < MAX_REQUESTS => {
                drop(traffic.open.insert(request, text(&event["request"]["url"])))
            }
            "Network.loadingFinished" | "Network.loadingFailed" => {
                let url = traffic.open.remove(&request).unwrap_or_default();
                // Leaving a page cancels its requests, which is no failure.
                if event["errorText"].is_string() && event["canceled"] != true && traffic.failures.len() < MAX_FAILURES
                {
                    traffic.failures.push(format!("{url} ({})", text(&event["errorText"])));
                }
            }
            _ => return,
        }

        traffic.last = Some(Instant::now());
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
        let Browser {
            program,
            mut orders,
            answers,
            errors,
            ..
        } = Browser::start(&path, profile.0.path(), &flags).map_err(|cause| {
            Stop::Failed(format!(
                "{} cannot be started ({cause}); check that it is installed",
                path.display()
            ))
        })?;

        let (queue, queued) = channel::<String>();
        let line = Arc::new(Line {
            orders: queue,
            count: 1.into(),
            waiting: Some(HashMap::new()).into(),
            traffic: Mutex::default(),
            last_words: Mutex::default(),
        });

        let reader = line.clone();
        let listener = line.clone();
        std::thread::Builder::new()
            .spawn(move || queued.iter().try_for_each(|order| orders.write_all(order.as_bytes())))?;
        std::thread::Builder::new().spawn(move || {
            pieces(errors, b'\n')
                .for_each(|it| *lock(&listener.last_words) = format!("{:.300}", String::from_utf8_lossy(&it)))
        })?;

        std::thread::Builder::new().spawn(move || {
            pieces(answers, 0)
                .filter_map(|it| serde_json::from_slice(&it).ok())
                .for_each(|it| reader.handle_message(it));
            *lock(&reader.waiting) = None;
        })?;

        Ok(Self {
            line,
            _program: program,
            _profile: profile,
        })
    }

    pub fn is_running(&self) -> bool {
        lock(&self.line.waiting).is_some()
    }

    /// Gives an order to the browser, or to the page of a `session`. The inner error is its refusal, or that it was late.
    pub fn ask(
        &self,
        call: &Call,
        session: Option<&str>,
        method: &str,
        parameters: Value,
        limit: Duration,
    ) -> Result<Result<Value, String>, Stop> {
        let (tell, told) = channel();
        let started = Instant::now();
        let id = self.line.post(session, method, parameters, Some(tell));
        let answer = loop {
            match told.recv_timeout(CANCEL_CHECK) {
                Ok(mut answer) => {
                    break answer["error"]["message"]
                        .as_str()
                        .map(str::to_owned)
                        .map_or_else(|| Ok(answer["result"].take()), Err);
                }
                Err(RecvTimeoutError::Timeout) if started.elapsed() < limit && call.check().is_ok() => {}
                Err(RecvTimeoutError::Timeout) => {
                    break Err(format!("the page did not answer within {} s", limit.as_secs_f64()));
                }
                Err(_) => {
                    fail!(
                        "the browser has ended ({}); check that it runs for this user",
                        lock(&self.line.last_words)
                    )
                }
            }
        };

        lock(&self.line.waiting).as_mut().map(|all| all.remove(&id));
        call.check().map(|()| answer)
    }

    /// It is followed from the first time that this is asked.
    pub fn traffic(&self, session: &str) -> Traffic {
        lock(&self.line.traffic).entry(session.to_owned()).or_default().clone()
    }

    pub fn dispose(&self, context: &Value, session: &str) {
        lock(&self.line.traffic).remove(session);
        self.line.post(
            None,
            "Target.disposeBrowserContext",
            json!({"browserContextId": context}),
            None,
        );
    }
}

/// A piece that is too long comes in several.
fn pieces(source: impl Read, end: u8) -> impl Iterator<Item = Vec<u8>> {
    let mut source = BufReader::new(source);
    std::iter::from_fn(move || {
        let mut piece = Vec::new();
        (&mut source)
            .take(MAX_MESSAGE)
            .read_until(end, &mut piece)
            .ok()
            .filter(|&length| length > 0)?;

        piece.pop();
        Some(piece)
    })
}

impl Drop for Profile {
    /// The browser has been killed, but some of its processes may write for a moment yet.
    fn drop(&mut self) {
        let is_left = |_: &u8| std::fs::remove_dir_all(self.0.path()).is_err();
        (0..100)
            .take_while(is_left)
            .for_each(|_| std::thread::sleep(Duration::from_millis(20)));
    }
}
