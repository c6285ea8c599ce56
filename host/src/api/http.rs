//! The HTTP server, and the guard at its door.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::header::{self, HeaderValue};
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use farhand_protocol::Secret;
use hyper_util::rt::{TokioIo, TokioTimer};
use ring::digest::{Digest, SHA256, digest};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::limits::{Denial, Limits};
use crate::audit::Witness;
use crate::automation::LocalTools;
use crate::listening::{Server, accept};
use crate::lock;

pub type Request = axum::http::Request<Body>;
pub type Response = axum::http::Response<Body>;

const MAX_CONNECTIONS: usize = 256;
/// For a request's head, and so for an idle connection.
const PATIENCE: Duration = Duration::from_secs(15);

/// Why a request is not served.
pub struct Refusal {
    status: StatusCode,
    pub body: Value,
    retry_after: Option<Duration>,
}

pub fn refuse(status: StatusCode, why: impl ToString) -> Refusal {
    Refusal { status, body: json!({"error": why.to_string()}), retry_after: None }
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        let mut response = respond_json(&refusal.body);
        *response.status_mut() = refusal.status;
        let challenge = (refusal.status == StatusCode::UNAUTHORIZED).then_some(HeaderValue::from_static("Bearer"));
        response.headers_mut().extend(challenge.map(|it| (header::WWW_AUTHENTICATE, it)));
        response.headers_mut().extend(refusal.retry_after.map(|it| (header::RETRY_AFTER, (it.as_secs() + 1).into())));
        response
    }
}

pub fn respond(kind: &'static str, body: String) -> Response {
    let mut response = Response::new(body.into());
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub fn respond_json(value: &Value) -> Response {
    respond("application/json", value.to_string())
}

/// Checks the token and the limits.
pub struct Guard {
    /// Comparing digests tells nothing of the token, however long it takes.
    token: Digest,
    limits: Mutex<Limits>,
}

impl Guard {
    pub fn new(token: &Secret) -> Self {
        Self { token: digest(&SHA256, token.reveal().as_bytes()), limits: Mutex::default() }
    }

    /// With `takes_password`, the token may be the password that a browser asks for. That is only for a page that
    /// changes nothing, as a browser sends it on with any site's requests.
    pub fn admit(
        &self,
        headers: &HeaderMap,
        peer: IpAddr,
        takes_password: bool,
        witness: &Witness,
    ) -> Result<(), Refusal> {
        let written = headers.get(header::AUTHORIZATION).and_then(|value| std::str::from_utf8(value.as_bytes()).ok());
        let given = written.and_then(|text| text.split_once(' ')).and_then(|(scheme, rest)| {
            match scheme.to_lowercase().as_str() {
                "bearer" => Secret::new(rest),
                "basic" if takes_password => {
                    let pair = base64::engine::general_purpose::STANDARD.decode(rest).ok()?;
                    Secret::new(std::str::from_utf8(&pair).ok()?.split_once(':')?.1)
                }
                _ => None,
            }
        });
        let is_right = given.map(|given| digest(&SHA256, given.reveal().as_bytes()).as_ref() == self.token.as_ref());
        let wait = |why, time| Refusal { retry_after: Some(time), ..refuse(StatusCode::TOO_MANY_REQUESTS, why) };
        let admitted = lock(&self.limits).admit(Instant::now(), peer.into(), is_right);
        if is_right.is_some() && admitted == Err(Denial::Unauthorized) {
            witness.note("auth_fail", "a wrong token for the API");
        }
        admitted.map_err(|denial| match denial {
            Denial::TooOften(time) => wait("rate limited", time),
            Denial::TooManyGuesses(time) => wait("too many failed auth attempts", time),
            Denial::Unauthorized => refuse(StatusCode::UNAUTHORIZED, "unauthorized"),
        })
    }
}

pub type Handler =
    Arc<dyn Fn(Request, IpAddr) -> std::pin::Pin<Box<dyn Future<Output = Response> + Send>> + Send + Sync>;

/// Answers by `handler`, whose future is dropped if the caller hangs up.
pub fn serve(
    listener: std::net::TcpListener,
    admits: impl Fn(SocketAddr) -> bool + Send + 'static,
    handler: Handler,
) -> std::io::Result<Server> {
    Server::start(listener, async move |listener, mut stopped| {
        let mut connections = JoinSet::new();
        loop {
            let (tcp, peer) = tokio::select! {
                accepted = accept(&listener), if connections.len() < MAX_CONNECTIONS => accepted,
                Some(_) = connections.join_next() => continue,
                _ = &mut stopped => break,
            };
            let handler = handler.clone();
            let service = hyper::service::service_fn(move |request: hyper::Request<_>| {
                let response = handler(request.map(Body::new), peer.ip().to_canonical());
                async { Ok::<_, Infallible>(response.await) }
            });
            if admits(peer) {
                let mut http = hyper::server::conn::http1::Builder::new();
                http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(64 << 10);
                connections.spawn(http.serve_connection(TokioIo::new(tcp), service));
            }
        }
    })
}

/// MCP, for callers that have been admitted. All share one run, as the protocol's latest version has no sessions.
pub fn mcp(tools: LocalTools) -> Handler {
    // The token keeps web pages out, whatever name they reach this port by.
    let config = StreamableHttpServerConfig::default().disable_allowed_hosts().with_legacy_session_mode(false);
    let (config, tools) = (config.with_max_request_body_bytes(farhand_actions::MAX_PLAN_BYTES), Arc::new(tools));
    let server = move || Ok(farhand_actions::mcp::server(tools.clone()));
    let service = Arc::new(StreamableHttpService::new(server, Arc::new(NeverSessionManager::default()), config));
    Arc::new(move |request, _| {
        let service = service.clone();
        Box::pin(async move { service.handle(request).await.map(Body::new) })
    })
}
