//! The HTTP server.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use hyper_util::rt::{TokioIo, TokioTimer};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;

use crate::automation::LocalTools;
use crate::listening::{Server, accept};
use crate::lobby::{Eviction, Lobby};

pub type Request = axum::http::Request<Body>;
pub type Response = axum::http::Response<Body>;

/// Of callers that have shown a token. The others wait in a lobby.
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
    Refusal {
        status,
        body: json!({"error": why.to_string()}),
        retry_after: None,
    }
}

impl Refusal {
    /// The caller may try again after `time`.
    pub fn wait(why: &str, time: Duration) -> Self {
        Self {
            retry_after: Some(time),
            ..refuse(StatusCode::TOO_MANY_REQUESTS, why)
        }
    }
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        let mut response = respond_json(&refusal.body);
        *response.status_mut() = refusal.status;

        let challenge = (refusal.status == StatusCode::UNAUTHORIZED).then_some(HeaderValue::from_static("Bearer"));
        response
            .headers_mut()
            .extend(challenge.map(|it| (header::WWW_AUTHENTICATE, it)));

        response.headers_mut().extend(
            refusal
                .retry_after
                .map(|it| (header::RETRY_AFTER, (it.as_secs() + 1).into())),
        );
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
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub fn respond_json(value: &Value) -> Response {
    respond("application/json", value.to_string())
}

/// The other end of one connection.
pub struct Peer {
    pub address: IpAddr,
    /// Has a permit for each connection that has shown a token.
    seats: Arc<Semaphore>,
    seat: OnceLock<OwnedSemaphorePermit>,
    is_seated: Notify,
}

impl Peer {
    /// It has shown a token, so strangers can no longer make it give way.
    pub fn leave_lobby(&self) -> Result<(), Refusal> {
        if self.seat.get().is_none() {
            let why = || format!("{MAX_CONNECTIONS} connections are open; close some");
            let seat = self.seats.clone().try_acquire_owned();
            let _ = self
                .seat
                .set(seat.map_err(|_| refuse(StatusCode::TOO_MANY_REQUESTS, why()))?);
            self.is_seated.notify_one();
        }
        Ok(())
    }

    /// Returns if the connection has to make room before it has shown a token.
    async fn evicted(&self, eviction: Eviction) {
        tokio::select! {
            biased;
            () = self.is_seated.notified() => {}
            _ = eviction => return,
        }
        std::future::pending().await
    }
}

pub type Handler =
    Arc<dyn Fn(Request, Arc<Peer>) -> std::pin::Pin<Box<dyn Future<Output = Response> + Send>> + Send + Sync>;

/// Answers by `handler`, whose future is dropped if the caller hangs up.
pub fn serve(
    listener: std::net::TcpListener,
    admits: impl Fn(SocketAddr) -> bool + Send + 'static,
    handler: Handler,
) -> std::io::Result<Server> {
    Server::start(listener, async move |listener, mut stopped| {
        let lobby = Lobby::default();
        let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let mut connections = JoinSet::new();
        loop {
            let (tcp, address) = tokio::select! {
                accepted = accept(&listener) => accepted,
                Some(_) = connections.join_next() => continue,
                _ = &mut stopped => break,
            };
            if !admits(address) {
                continue;
            }

            let address = address.ip().to_canonical();
            let peer = Peer {
                address,
                seats: seats.clone(),
                seat: OnceLock::new(),
                is_seated: Notify::new(),
            };

            connections.spawn(attend(tcp, peer.into(), lobby.enter(address), handler.clone()));

            // An evicted connection frees its descriptor before the next is accepted.
            tokio::task::yield_now().await;
        }
    })
}

async fn attend(tcp: TcpStream, peer: Arc<Peer>, eviction: Eviction, handler: Handler) {
    let caller = peer.clone();
    let service = hyper::service::service_fn(move |request: hyper::Request<_>| {
        let response = handler(request.map(Body::new), caller.clone());
        async { Ok::<_, Infallible>(response.await) }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(64 << 10);

    tokio::select! {
        biased;
        _ = http.serve_connection(TokioIo::new(tcp), service) => {}
        () = peer.evicted(eviction) => {}
    }
}

/// MCP, for callers that have been admitted. All share one run, as the protocol's latest version has no sessions.
pub fn mcp(tools: LocalTools) -> Handler {
    // The guard keeps web pages out, whatever name they reach this port by.
    let config = StreamableHttpServerConfig::default()
        .disable_allowed_hosts()
        .with_legacy_session_mode(false);
    let config = config.with_max_request_body_bytes(farhand_actions::MAX_PLAN_BYTES);
    let tools = Arc::new(tools);
    let server = move || Ok(farhand_actions::mcp::server(tools.clone()));
    let service = Arc::new(StreamableHttpService::new(
        server,
        Arc::new(NeverSessionManager::default()),
        config,
    ));
    Arc::new(move |request, _| {
        let service = service.clone();
        Box::pin(async move { service.handle(request).await.map(Body::new) })
    })
}
