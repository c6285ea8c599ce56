//! The API's HTTP server: accepts connections within the limits, and hands each request to a handler.

use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use farhand_http::{HeadLimits, Incoming, StatusCode};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::streamable_http_server::{StreamableHttpServerConfig, StreamableHttpService};
use tokio::net::TcpStream;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;

use super::response::{ApiError, Response};
use crate::access::{Eviction, PendingConnections};
use crate::support::server::{BackgroundServer, accept};
use crate::ways_in::mcp::LocalTools;

pub type Request = farhand_http::Request<Incoming>;

/// The limit on connections that have shown a token. The others count as pending connections.
const MAX_CONNECTIONS: usize = 256;
const HEAD_LIMITS: HeadLimits = HeadLimits {
    max_bytes: 64 << 10,
    timeout: Some(Duration::from_secs(15)),
};

/// The other end of one connection.
pub struct Peer {
    pub address: IpAddr,
    /// Has a permit for each connection that has shown a token.
    permits: Arc<Semaphore>,
    permit: OnceLock<OwnedSemaphorePermit>,
    authenticated: Notify,
}

impl Peer {
    /// Notes that the connection has shown a token, so that unauthenticated ones can no longer evict it.
    pub fn mark_authenticated(&self) -> Result<(), ApiError> {
        if self.permit.get().is_some() {
            return Ok(());
        }

        let Ok(permit) = self.permits.clone().try_acquire_owned() else {
            let message = format!("{MAX_CONNECTIONS} connections are open; close some");
            return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, message));
        };
        let _ = self.permit.set(permit);
        self.authenticated.notify_one();
        Ok(())
    }

    /// Returns if the connection has to make room before it has shown a token.
    async fn evicted(&self, eviction: Eviction) {
        tokio::select! {
            biased;
            () = self.authenticated.notified() => {}
            _ = eviction => return,
        }
        std::future::pending().await
    }
}

pub type Handler = Arc<dyn Fn(Request, Arc<Peer>) -> Pin<Box<dyn Future<Output = Response> + Send>> + Send + Sync>;

/// Serves the peers that `admits` accepts. The future of `handler` is dropped if the caller hangs up.
pub fn serve(
    listener: std::net::TcpListener,
    admits: impl Fn(SocketAddr) -> bool + Send + 'static,
    handler: Handler,
) -> std::io::Result<BackgroundServer> {
    BackgroundServer::start(listener, async move |listener, mut stopped| {
        let pending = PendingConnections::default();
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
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
                permits: permits.clone(),
                permit: OnceLock::new(),
                authenticated: Notify::new(),
            };

            connections.spawn(serve_connection(
                tcp,
                peer.into(),
                pending.add(address),
                handler.clone(),
            ));

            // An evicted connection frees its descriptor before the next is accepted.
            tokio::task::yield_now().await;
        }
    })
}

async fn serve_connection(tcp: TcpStream, peer: Arc<Peer>, eviction: Eviction, handler: Handler) {
    let served = farhand_http::serve_connection(tcp, HEAD_LIMITS, |request| handler(request, peer.clone()));
    tokio::select! {
        biased;
        () = served => {}
        () = peer.evicted(eviction) => {}
    }
}

/// Returns the handler of MCP requests, which must have been authenticated. All clients share one run, because the
/// protocol's latest version has no sessions.
pub fn mcp_handler(tools: LocalTools) -> Handler {
    // The authenticator keeps web pages out, whatever host name they reach this port by.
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
        Box::pin(async move { service.handle(request).await })
    })
}
