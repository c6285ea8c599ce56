//! The commands that test WebSockets and server-sent events.

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_actions::template::spliced;
use farhand_pack::types::{Integer, Seconds, default_true};
use farhand_pack::{Call, fail, http};
use futures_util::{SinkExt, StreamExt};
use reqwest::{Method, RequestBuilder, Upgraded, Url};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::body::MAX_RESPONSE_BYTES;
use crate::client::{RequestOptions, Verify};
use crate::{NETWORK, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("AT_test_api_method_websocket", NETWORK, websocket)
        .add("AT_test_api_method_sse", NETWORK, event_stream);
}

/// Adds a message of `more` bytes to the `total` of a stream, and fails beyond the limit.
fn count_bytes(total: &mut usize, more: usize) -> Result<(), Stop> {
    *total += more + 32;
    if *total > MAX_RESPONSE_BYTES {
        fail!(
            "it has sent more than the limit of {} MiB; wait for less",
            MAX_RESPONSE_BYTES >> 20
        )
    } else {
        Ok(())
    }
}

/// Waits for `work`. Returns false if the time runs out first.
fn finishes_in_time(call: &Call, limit: Seconds, work: impl Future<Output = Result<(), Stop>>) -> Result<bool, Stop> {
    call.wait(async {
        match tokio::time::timeout(limit.0, work).await {
            Ok(result) => result.map(|()| true),
            Err(_) => Ok(false),
        }
    })
}

/// The failure when only `count` of `what` have come in time. `wanted` names the parameter that says how many should.
fn timeout_failure(url: &Url, limit: Seconds, count: usize, what: &str, wanted: &str) -> Stop {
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
struct WebSocketArgs {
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
    options: RequestOptions,
}

fn websocket(args: WebSocketArgs, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = match args.url.trim().strip_prefix("ws") {
        Some(rest) => args.options.url(&format!("http{rest}"))?,
        None => args.options.url(&args.url)?,
    };
    let client = args.options.client(call, &state.clients, args.verify.as_ref())?;
    let sent = args.messages.iter().flatten().map(spliced).collect::<Vec<_>>();

    let mut received = Vec::new();
    let exchange = async {
        let request = args.options.request(&client, Method::GET, &url, &state.jar, true)?;
        let mut socket = open_websocket(request, &url).await?;
        for text in &sent {
            socket.send(Message::text(text)).await?;
        }
        receive_replies(&mut socket, args.expected_replies.count(), &mut received).await?;
        let _ = socket.close(None).await;
        Ok(())
    };

    let result = match finishes_in_time(call, args.timeout, exchange) {
        Ok(true) => Ok(json!({"url": args.url, "messages_sent": sent, "messages_received": received})),
        Ok(false) => Err(timeout_failure(
            &url,
            args.timeout,
            received.len(),
            "replies",
            "expected_replies",
        )),
        Err(stop) => Err(stop),
    };
    state
        .records
        .check_and_record("WS", &url, args.record_request_info, result, |_| Ok(()))
}

/// Does the handshake through `reqwest`, so that certificates, proxies and cookies work as for any request.
async fn open_websocket(request: RequestBuilder, url: &Url) -> Result<WebSocketStream<Upgraded>, Stop> {
    let key = generate_key();
    let request = request
        .header("connection", "Upgrade")
        .header("upgrade", "websocket")
        .header("sec-websocket-version", "13")
        .header("sec-websocket-key", &key);
    let response = request.send().await.map_err(|error| http::failure(url, error))?;

    let accept_key = response.headers().get("sec-websocket-accept");
    if accept_key.is_none_or(|accept_key| *accept_key != derive_accept_key(key.as_bytes())) {
        fail!(
            "{} answered {} and opened no WebSocket; check the path",
            http::server(url),
            response.status()
        );
    }

    let config = WebSocketConfig::default().max_message_size(Some(MAX_RESPONSE_BYTES));
    Ok(WebSocketStream::from_raw_socket(response.upgrade().await?, Role::Client, Some(config)).await)
}

async fn receive_replies(
    socket: &mut WebSocketStream<Upgraded>,
    wanted: usize,
    received: &mut Vec<Value>,
) -> Result<(), Stop> {
    let mut total_bytes = 0;
    while received.len() < wanted {
        let message = socket.next().await.transpose()?;
        let Some(message) = message.filter(|message| !message.is_close()) else {
            let count = received.len();
            fail!("the server closed it after {count} of {wanted} replies; check `expected_replies`");
        };

        count_bytes(&mut total_bytes, message.len())?;
        match message {
            Message::Text(text) => received.push(json!(text.as_str())),
            Message::Binary(bytes) => received.push(json!({"base64": BASE64_STANDARD.encode(bytes)})),
            Message::Ping(_) | Message::Pong(_) | Message::Close(_) | Message::Frame(_) => {}
        }
    }
    Ok(())
}

/// Collect server-sent events, up to a number or the stream's end. Returns `{url, events}`, each event with its `data`,
/// and `event` and `id` if it has them.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct EventStreamArgs {
    url: String,
    #[serde(default = "Integer::of::<5>")]
    max_events: Integer,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    #[serde(flatten)]
    options: RequestOptions,
    #[serde(default = "default_true")]
    record_request_info: bool,
    verify: Option<Verify>,
}

/// Parses an event stream as the HTML standard defines it. No I/O.
#[derive(Default)]
struct EventParser {
    line: Vec<u8>,
    follows_cr: bool,
    fields: Map<String, Value>,
    data: Vec<String>,
    events: Vec<Value>,
}

impl EventParser {
    fn handle_byte(&mut self, byte: u8) {
        match byte {
            b'\n' if self.follows_cr => {}
            b'\n' | b'\r' => self.end_line(),
            _ => self.line.push(byte),
        }
        self.follows_cr = byte == b'\r';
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
                if !data.is_empty() {
                    self.events.push(event.into());
                }
            }
            _ => {}
        }
    }
}

fn event_stream(args: EventStreamArgs, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = args.options.url(&args.url)?;
    let client = args.options.client(call, &state.clients, args.verify.as_ref())?;
    let mut parser = EventParser::default();
    let mut total = 0;
    let collect = async {
        let request = args
            .options
            .request(&client, Method::GET, &url, &state.jar, true)?
            .header("accept", "text/event-stream");
        let mut response = request.send().await.map_err(|error| http::failure(&url, error))?;
        let is_stream = response
            .headers()
            .get("content-type")
            .is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"));
        if !response.status().is_success() || !is_stream {
            fail!(
                "{} answered {} with no stream of events; check the path",
                http::server(&url),
                response.status()
            );
        }

        while parser.events.len() < args.max_events.count()
            && let Some(chunk) = response.chunk().await.map_err(|error| http::failure(&url, error))?
        {
            count_bytes(&mut total, chunk.len())?;
            for byte in chunk {
                parser.handle_byte(byte);
            }
        }

        parser.events.truncate(args.max_events.count());
        Ok(())
    };

    let result = match finishes_in_time(call, args.timeout, collect) {
        Ok(true) => Ok(json!({"url": args.url, "events": parser.events})),
        Ok(false) => Err(timeout_failure(
            &url,
            args.timeout,
            parser.events.len(),
            "events",
            "max_events",
        )),
        Err(stop) => Err(stop),
    };
    state
        .records
        .check_and_record("SSE", &url, args.record_request_info, result, |_| Ok(()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_end_at_a_blank_line_of_any_kind_and_need_data() {
        let mut parser = EventParser::default();
        for byte in "\u{feff}id: 1\r\ndata: a\r\ndata:b\r\n\r\n: comment\n\nevent: e\rdata\r\rdata: cut".bytes() {
            parser.handle_byte(byte);
        }

        let expected = [json!({"id": "1", "data": "a\nb"}), json!({"event": "e", "data": ""})];
        assert_eq!(parser.events, expected);
    }
}
