//! Serves one TCP connection: it applies the limits, reads the request, and answers it or routes its WebSocket.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_http::{HeadLimits, Responder, Response, StatusCode, receive_request, response, websocket};
use farhand_protocol::rendezvous::Refusal;
use farhand_protocol::transport::RequestOrigin;
use farhand_protocol::{Network, Source};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::cluster::Cluster;
use crate::node::Node;
use crate::request::{Endpoint, RequestInfo};
use crate::socket::{self, Io, Socket};
use crate::{Error, calls, fleets, hosts, lock};

/// How long a client has for TLS and its request together.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// The same for a client that is over its limits, and is read only so that it can be told so.
const OVER_LIMIT_TIMEOUT: Duration = Duration::from_millis(500);
/// How long a client has to read a response.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(30);
/// There is no timeout for the head alone, because [`REQUEST_TIMEOUT`] covers it.
const HEAD_LIMITS: HeadLimits = HeadLimits {
    max_bytes: 8 << 10,
    timeout: None,
};
/// A WebSocket's read buffer starts small, because most belong to idle hosts.
const READ_BUFFER_BYTES: usize = 2048;
/// The type of every plain response. It is the one that Prometheus expects of `/metrics`.
const PLAIN_TEXT: &str = "text/plain; version=0.0.4";

/// What it takes to serve a connection.
pub struct Server {
    pub node: Arc<Node>,
    pub tls: Option<TlsAcceptor>,
    pub trusted_proxies: Vec<Network>,
}

/// A client whose request has been read.
struct Client<'a> {
    request: RequestInfo,
    address: SocketAddr,
    /// This is `None` if the client's source is over its limits.
    permit: Option<ConnectionPermit<'a>>,
}

impl Server {
    /// Serves a connection until it ends, or until `stopped` changes.
    pub async fn serve_connection(self: Arc<Self>, tcp: TcpStream, peer: SocketAddr, mut stopped: watch::Receiver<()>) {
        // The short stages are boxed, so that the task of an idle host does not keep their memory.
        let Some((client, mut socket)) = Box::pin(self.serve_http(tcp, peer)).await else {
            return;
        };

        let address = client.address;
        let refusal = tokio::select! {
            result = self.serve_websocket(client, &mut socket) => result.err(),
            _ = stopped.changed() => None,
        };
        if let Some(reason) = refusal {
            log::debug!("{address} was refused: {reason}");
            self.node.metrics.count_refusal();
        }

        Box::pin(socket::close(socket, refusal)).await;
    }

    /// Reads and answers the request. Returns the WebSocket, if it opens one.
    async fn serve_http(&self, tcp: TcpStream, peer: SocketAddr) -> Option<(Client<'_>, Socket)> {
        // A proxy's connections are counted once their requests have said whose they are.
        let is_proxy = self.trusted_proxies.iter().any(|proxy| proxy.contains(peer.ip()));
        let mut permit = None;
        if !is_proxy {
            permit = ConnectionPermit::acquire(&self.node, peer);
        }

        let is_over_limit = !is_proxy && permit.is_none();
        let time_allowed = if is_over_limit {
            OVER_LIMIT_TIMEOUT
        } else {
            REQUEST_TIMEOUT
        };
        let Ok(Ok((request, responder))) = timeout(time_allowed, self.read_request(tcp)).await else {
            return None;
        };

        let address = request.client_address(peer, &self.trusted_proxies);
        if is_proxy {
            permit = ConnectionPermit::acquire(&self.node, address);
        }

        let response = match (request.path.as_str(), &request.websocket_key) {
            ("/healthz", _) => self.health(),
            ("/metrics", _) => plain(StatusCode::OK, self.node.metrics.render(self.node.host_count())),
            // A page cannot read why its WebSocket was refused, so it asks again with a plain request.
            _ if request.origin == RequestOrigin::ForeignPage => plain(StatusCode::FORBIDDEN, RequestOrigin::REFUSAL),
            (_, Some(key)) => {
                let socket = responder
                    .upgrade(key, websocket::config(READ_BUFFER_BYTES))
                    .await
                    .ok()?;
                return Some((
                    Client {
                        request,
                        address,
                        permit,
                    },
                    socket,
                ));
            }
            (_, None) if permit.is_none() => plain(StatusCode::TOO_MANY_REQUESTS, "Wait a minute.\n"),
            (path, None) => page(path),
        };

        let _ = timeout(RESPONSE_TIMEOUT, responder.respond(response)).await;
        None
    }

    async fn read_request(&self, tcp: TcpStream) -> Result<(RequestInfo, Responder<Box<dyn Io>>), Error> {
        tcp.set_nodelay(true)?;
        let io: Box<dyn Io> = match &self.tls {
            Some(tls) => Box::new(tls.accept(tcp).await?),
            None => Box::new(tcp),
        };

        let (request, responder) = receive_request(io, HEAD_LIMITS).await?;
        Ok((RequestInfo::new(&request), responder))
    }

    fn health(&self) -> Response<String> {
        if self.node.cluster.as_ref().is_none_or(Cluster::is_connected) {
            plain(StatusCode::OK, "ok\n")
        } else {
            plain(StatusCode::SERVICE_UNAVAILABLE, "NATS is out of reach\n")
        }
    }

    /// Runs a host's registration or one end of a call, until it ends.
    async fn serve_websocket(&self, client: Client<'_>, socket: &mut Socket) -> Result<(), Refusal> {
        let node = &*self.node;
        let Client {
            request,
            address,
            permit,
        } = client;
        let is_over_limit = permit.is_none();
        let refund = || {
            if let Some(permit) = permit {
                permit.refund();
            }
        };

        // A page without TLS is served only under a name that hosts use too. A stranger who has pointed a name at this
        // server cannot have hosts use it, unless they could call the server themselves.
        if request.origin == RequestOrigin::NamedPage && !lock(&node.server_names).contains_key(&request.server_name) {
            return Err(Refusal::UnknownName);
        }

        match request.endpoint() {
            // The viewer has paid for the call. Otherwise strangers could use up a host's limit by calling it.
            Some(Endpoint::Answer { ticket }) => Box::pin(calls::answer(node, socket, ticket, refund)).await,
            _ if is_over_limit => Err(Refusal::Busy),
            // A host's connection to its fleet is not counted, so that as many hosts fit behind one router as without.
            Some(Endpoint::Fleet) => {
                let services = fleets::Services {
                    fleets: &node.fleets,
                    ids: &node.ids,
                    enrolment: node.enrolment.as_ref(),
                };
                Box::pin(fleets::serve(&services, socket, address.ip().is_loopback(), refund)).await;
                Ok(())
            }
            Some(Endpoint::Host) => hosts::serve(node, socket, &request.server_name).await,
            Some(Endpoint::Call { id }) => Box::pin(calls::call(node, socket, id, address)).await,
            None => Err(Refusal::Unavailable),
        }
    }
}

/// Serves a file of the browser viewer.
fn page(path: &str) -> Response<String> {
    match farhand_web::for_signaling(path).and_then(|text| response::parse(&text)) {
        Some(page) => page,
        None => plain(StatusCode::NOT_FOUND, "This is a Farhand signaling server.\n"),
    }
}

fn plain(status: StatusCode, body: impl Into<String>) -> Response<String> {
    response::with_type(status, PLAIN_TEXT, body)
}

/// Counts a connection against its source's limits, until it is dropped.
struct ConnectionPermit<'a> {
    node: &'a Node,
    source: Source,
}

impl<'a> ConnectionPermit<'a> {
    fn acquire(node: &'a Node, address: SocketAddr) -> Option<Self> {
        let source = address.ip().into();
        let is_allowed = lock(&node.limits).open_connection(Instant::now(), source);
        is_allowed.then(|| Self { node, source })
    }

    /// Stops counting the connection, both among the open ones and among those of this minute.
    fn refund(self) {
        lock(&self.node.limits).refund(self.source);
    }
}

impl Drop for ConnectionPermit<'_> {
    fn drop(&mut self) {
        lock(&self.node.limits).close_connection(self.source);
    }
}
