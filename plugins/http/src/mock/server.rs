//! Listens on loopback, and answers each request by the mock server's routes.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use farhand_actions::Stop;
use farhand_actions::template::map_texts;
use farhand_pack::lock;
use farhand_pack::types::Seconds;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::routes::{Handler, Route, decode};
use crate::body::headers_as_json;

const MAX_BODY_BYTES: usize = 1 << 20;
const MAX_CONNECTIONS: usize = 256;
const MAX_KEPT_REQUESTS: usize = 100;

/// Delay the mock server's answers, or have some of them fail.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Faults {
    #[serde(default)]
    latency_seconds: Seconds,
    /// From 0 to 1.
    #[serde(default)]
    pub failure_probability: f64,
    /// 500 if it is not given.
    pub failure_status: Option<u16>,
    failure_body: Option<String>,
}

#[derive(Default)]
pub struct Mock {
    pub routes: Vec<Arc<Route>>,
    pub faults: Faults,
    pub received: VecDeque<Value>,
    pub received_count: u64,
    state: Map<String, Value>,
}

pub async fn serve(listener: TcpListener, mock: Arc<Mutex<Mock>>) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };

        let mock = mock.clone();
        tokio::spawn(async move {
            let service = hyper::service::service_fn(async |request| Ok::<_, Infallible>(answer(&mock, request).await));
            let mut builder = hyper::server::conn::http1::Builder::new();
            let _ = builder
                .timer(TokioTimer::new())
                .serve_connection(TokioIo::new(stream), service)
                .await;
            drop(permit);
        });
    }
}

fn plain(status: u16, text: impl Into<String>) -> Response<String> {
    let mut response = Response::new(text.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response
}

async fn answer(mock: &Mutex<Mock>, request: Request<Incoming>) -> Response<String> {
    let (head, body) = request.into_parts();
    let Ok(body) = Limited::new(body, MAX_BODY_BYTES)
        .collect()
        .await
        .map(|body| body.to_bytes())
    else {
        return plain(413, "the mock server takes a body of at most 1 MiB");
    };

    let request = describe(&head, &body);
    let faults = lock(mock).receive(request.clone());
    tokio::time::sleep(faults.latency_seconds.0).await;
    if fastrand::f64() < faults.failure_probability {
        return plain(
            faults.failure_status.unwrap_or(500),
            faults.failure_body.unwrap_or("injected failure".to_owned()),
        );
    }

    match route(mock, request, head, body).await {
        Ok(response) => response,
        Err(Stop::Failed(reason)) => plain(502, reason),
        Err(_) => plain(502, "it was cancelled"),
    }
}

async fn route(mock: &Mutex<Mock>, mut request: Value, head: Parts, body: Bytes) -> Result<Response<String>, Stop> {
    let routes = lock(mock).routes.clone();
    let mut on_path: Vec<_> = routes
        .iter()
        .filter_map(|route| Some((route, route.match_path(head.uri.path())?)))
        .collect();
    if on_path.is_empty() {
        return Ok(plain(404, "the mock server has no such route"));
    }

    // A fixed part comes before a name, and a later route before an earlier one.
    on_path.retain(|(route, _)| {
        route
            .methods
            .iter()
            .any(|method| method.eq_ignore_ascii_case(head.method.as_str()))
    });
    let Some((route, values)) = on_path.into_iter().rev().min_by_key(|(_, values)| values.len()) else {
        return Ok(plain(405, "the route does not take that method"));
    };

    match &route.handler {
        Handler::Proxy(proxy) => {
            let path = values.values().next_back().and_then(Value::as_str).unwrap_or_default();
            let answer = proxy.answer(path, head, body).await?;
            Ok(answer.unwrap_or_else(|| plain(404, r#"{"error": "no cassette entry"}"#)))
        }
        Handler::Answers(answers) => {
            request["params"] = map_texts(&values.into(), &mut |text| decode(text).into());
            let mut mock = lock(mock);
            let mut scope = json!({"request": request, "state": mock.state});
            let Some(answer) = answers.iter().find(|answer| answer.fits(&scope)) else {
                return Ok(plain(404, "no matching dynamic rule"));
            };

            let response = answer.give(&mut scope)?;
            farhand_actions::json_size(&scope["state"])?;
            mock.state = serde_json::from_value(scope["state"].take())?;
            Ok(response)
        }
    }
}

impl Mock {
    fn receive(&mut self, request: Value) -> Faults {
        if self.received.len() == MAX_KEPT_REQUESTS {
            self.received.pop_front();
        }
        self.received.push_back(request);
        self.received_count += 1;
        self.faults.clone()
    }
}

fn describe(head: &Parts, body: &[u8]) -> Value {
    let fields = |encoded: &[u8]| url::form_urlencoded::parse(encoded).into_owned().collect::<Value>();
    let headers = headers_as_json(&head.headers);
    let is_form = headers["content-type"]
        .as_str()
        .is_some_and(|kind| kind.contains("x-www-form-urlencoded"));
    json!({
        "method": head.method.as_str(),
        "path": head.uri.path(),
        "query": fields(head.uri.query().unwrap_or_default().as_bytes()),
        "headers": headers,
        "json": serde_json::from_slice::<Value>(body).ok(),
        "form": fields(if is_form { body } else { &[] }),
        "data": String::from_utf8_lossy(body),
    })
}
