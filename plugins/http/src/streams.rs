//! WebSockets and server-sent events.

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_actions::template::spliced;
use farhand_pack::types::{Integer, Seconds, default_true};
use farhand_pack::{Call, fail, http};
use futures_util::{SinkExt, StreamExt};
use reqwest::{Method, Url};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::body::MAX_ANSWER;
use crate::client::{Route, Verify};
use crate::{NETWORK, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("AT_test_api_method_websocket", NETWORK, converse)
        .add("AT_test_api_method_sse", NETWORK, listen);
}

/// Counts what a stream has brought.
fn weigh(total: &mut usize, more: usize) -> Result<(), Stop> {
    *total += more + 32;
    if *total > MAX_ANSWER {
        fail!(
            "it has sent more than the limit of {} MiB; wait for less",
            MAX_ANSWER >> 20
        )
    } else {
        Ok(())
    }
}

/// `None` if the time is up.
fn within(call: &Call, limit: &Seconds, work: impl Future<Output = Result<(), Stop>>) -> Option<Result<(), Stop>> {
    call.wait(async { Ok(tokio::time::timeout(limit.0, work).await.ok()) })
        .unwrap_or_else(|stop| Some(Err(stop)))
}

/// `wanted` is the parameter that says how many are waited for.
fn late(url: &Url, limit: &Seconds, (count, what): (usize, &str), wanted: &str) -> Stop {
    let server = http::server(url);
    let seconds = limit.0.as_secs_f64();
    Stop::Failed(format!(
        "only {count} {what} came from {server} in {seconds} s; check it, `timeout` and `{wanted}`"
    ))
}

/// Send messages over a WebSocket, and wait for replies. Returns `{url, messages_sent, messages_received}`, with a
/// binary reply as `{base64}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Converse {
    url: String,
    /// What is not text is sent as JSON.
    messages: Option<Vec<Value>>,
    #[serde(default = "Integer::of::<1>")]
    expected_replies: Integer,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "default_true")]
    record_request_info: bool,
    verify: Option<Verify>,
    #[serde(flatten)]
    route: Route,
}

fn converse(it: Converse, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = it.route.url(
        &it.url
            .trim()
            .strip_prefix("ws")
            .map_or(it.url.clone(), |rest| format!("http{rest}")),
    )?;

    let client = it.route.client(call, &state.clients, it.verify.as_ref())?;
    let key = generate_key();
    let sent = it.messages.iter().flatten().map(spliced).collect::<Vec<_>>();
    let mut received = Vec::new();
    let talk = async {
        let headers = [
            ("connection", "Upgrade"),
            ("upgrade", "websocket"),
            ("sec-websocket-version", "13"),
            ("sec-websocket-key", &key),
        ];

        let request = it.route.request(&client, Method::GET, &url, &state.jar, true)?;
        let request = headers
            .into_iter()
            .fold(request, |request, (name, value)| request.header(name, value));
        let response = request.send().await.map_err(|error| http::failure(&url, error))?;
        if response
            .headers()
            .get("sec-websocket-accept")
            .is_none_or(|it| *it != derive_accept_key(key.as_bytes()))
        {
            fail!(
                "{} answered {} and opened no WebSocket; check the path",
                http::server(&url),
                response.status()
            );
        }

        let config = WebSocketConfig::default().max_message_size(Some(MAX_ANSWER));
        let mut socket = WebSocketStream::from_raw_socket(response.upgrade().await?, Role::Client, Some(config)).await;
        let mut total = 0;
        for text in &sent {
            socket.send(Message::text(text)).await?;
        }

        while received.len() < it.expected_replies.count() {
            let message = socket.next().await.transpose()?.filter(|it| !it.is_close());
            match message.map(|it| weigh(&mut total, it.len()).map(|()| it)).transpose()? {
                Some(Message::Text(text)) => received.push(json!(text.as_str())),
                Some(Message::Binary(bytes)) => received.push(json!({"base64": BASE64_STANDARD.encode(bytes)})),
                Some(_) => {}
                None => {
                    let came = received.len();
                    let wanted = it.expected_replies.0;
                    fail!("the server closed it after {came} of {wanted} replies; check `expected_replies`")
                }
            }
        }

        let _ = socket.close(None).await;
        Ok(())
    };

    let answer = within(call, &it.timeout, talk)
        .unwrap_or_else(|| Err(late(&url, &it.timeout, (received.len(), "replies"), "expected_replies")))
        .map(|()| json!({"url": it.url, "messages_sent": sent, "messages_received": received}));
    state
        .records
        .judge(("WS", &url), it.record_request_info, answer, |_| Ok(()))
}

/// Collect server-sent events, up to a number or the stream's end. Returns `{url, events}`, each event with its `data`,
/// and `event` and `id` if it has them.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Listen {
    url: String,
    #[serde(default = "Integer::of::<5>")]
    max_events: Integer,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    #[serde(flatten)]
    route: Route,
    #[serde(default = "default_true")]
    record_request_info: bool,
    verify: Option<Verify>,
}

/// Reads an event stream as the HTML standard has it. No I/O.
#[derive(Default)]
struct Events {
    line: Vec<u8>,
    follows_return: bool,
    fields: Map<String, Value>,
    data: Vec<String>,
    done: Vec<Value>,
}

impl Events {
    fn handle_byte(&mut self, byte: u8) {
        match (byte, std::mem::replace(&mut self.follows_return, byte == b'\r')) {
            (b'\n', true) => {}
            (b'\n' | b'\r', _) => self.end_line(),
            _ => self.line.push(byte),
        }
    }

    fn end_line(&mut self) {
        let line = String::from_utf8_lossy(&std::mem::take(&mut self.line))
            .trim_start_matches('\u{feff}')
            .to_owned();
        let (name, value) = line.split_once(':').unwrap_or((&line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value).to_owned();
        match name {
            "data" => self.data.push(value),
            "event" | "id" => drop(self.fields.insert(name.to_owned(), value.into())),
            _ if line.is_empty() => {
                let mut event = std::mem::take(&mut self.fields);
                let data = std::mem::take(&mut self.data);
                event.insert("data".to_owned(), data.join("\n").into());
                self.done.extend((!data.is_empty()).then_some(event.into()));
            }
            _ => {}
        }
    }
}

fn listen(it: Listen, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = it.route.url(&it.url)?;
    let client = it.route.client(call, &state.clients, it.verify.as_ref())?;
    let mut events = Events::default();
    let mut total = 0;
    let collect = async {
        let request = it
            .route
            .request(&client, Method::GET, &url, &state.jar, true)?
            .header("accept", "text/event-stream");
        let mut response = request.send().await.map_err(|error| http::failure(&url, error))?;
        let is_stream = response
            .headers()
            .get("content-type")
            .is_some_and(|it| it.as_bytes().starts_with(b"text/event-stream"));
        if !response.status().is_success() || !is_stream {
            fail!(
                "{} answered {} with no stream of events; check the path",
                http::server(&url),
                response.status()
            );
        }

        while events.done.len() < it.max_events.count()
            && let Some(chunk) = response.chunk().await.map_err(|error| http::failure(&url, error))?
        {
            weigh(&mut total, chunk.len())?;
            chunk.iter().for_each(|&byte| events.handle_byte(byte));
        }

        events.done.truncate(it.max_events.count());
        Ok(())
    };

    let answer = within(call, &it.timeout, collect)
        .unwrap_or_else(|| Err(late(&url, &it.timeout, (events.done.len(), "events"), "max_events")))
        .map(|()| json!({"url": it.url, "events": events.done}));
    state
        .records
        .judge(("SSE", &url), it.record_request_info, answer, |_| Ok(()))
}
