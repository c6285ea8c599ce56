//! The ways a connection can travel. A viewer calls [`find`]; a host hands each TCP stream to an [`Acceptor`].
//!
//! Every transport begins at the host's one TCP port or at a signaling server, and
//! every one is encrypted from end to end. Certificates are
//! made up on the spot and trusted by nobody: the handshake is what proves the peer, and it covers the encryption.

mod bridge;
mod by_id;
mod deprecated;
mod http;
mod origin;
mod stream;
mod target;
pub(crate) mod tls;
mod webrtc;
pub(crate) mod websocket;

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use bridge::{bridge, unverified_tls};
pub use by_id::{Directory, find};
#[allow(deprecated)]
pub use deprecated::Sender;
pub use origin::{Pages, RequestOrigin};
pub use target::{DEFAULT_PORT, Route, Target, Transport};
use tls::Purpose;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use webrtc::{Guest, Way};
use websocket::ByteStream;

use crate::mux::Role;
use crate::rendezvous::{Call, SignalError, SignalUrl, open_pipe};
use crate::{Connection, HostId};

/// How long a viewer tries one transport.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long it waits for UDP, beyond the round trips that WebRTC needs, when it could use TCP instead.
const UDP_PATIENCE: Duration = Duration::from_millis(1500);
/// The first byte of TLS, with which neither HTTP nor a frame begins.
const TLS_HANDSHAKE: u8 = 0x16;

pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// Why a viewer has no connection.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum ConnectError {
    #[error("nothing is listening at {address}; start `farhand-host serve` there, and check its --listen address")]
    Refused { address: String },
    #[error("cannot reach {address} ({cause}); check the name, the network and any firewall")]
    Unreachable { address: String, cause: io::Error },
    #[error("{address} did not answer as a Farhand host ({cause}); check the port and the transport")]
    NotFarhand { address: String, cause: io::Error },
    #[error("{address} answers on TCP but WebRTC failed ({cause}); let UDP through, or use tls://{address}")]
    NoUdp { address: String, cause: io::Error },
    #[error("host {id:#} was not found on the local network; check the ID, or name a signaling server with --signal")]
    NotFound { id: HostId },
    #[error("cannot reach host {id:#}: {cause}")]
    Signal { id: HostId, cause: SignalError },
}

/// Connects to an address, by the transport that `target` names, or else by the best that works: WebRTC, then TLS.
pub async fn connect(target: &Target) -> Result<Connection, ConnectError> {
    if let Some(id) = target.id() {
        return Err(ConnectError::NotFound { id });
    }

    if let Some(transport) = target.transport() {
        return connect_by(target, transport, CONNECT_TIMEOUT).await;
    }

    match connect_by(target, Transport::WebRtc, UDP_PATIENCE).await {
        Err(error @ ConnectError::NoUdp { .. }) => {
            log::debug!("{error}");
            connect_by(target, Transport::Tls, CONNECT_TIMEOUT).await
        }
        result => result,
    }
}

async fn connect_by(target: &Target, transport: Transport, udp_patience: Duration) -> Result<Connection, ConnectError> {
    let address = target.address();
    if target.is_autocontrol() {
        return Err(ConnectError::NotFarhand {
            address,
            cause: io::Error::other("it is named as an AutoControl host"),
        });
    }

    let tcp = match within(CONNECT_TIMEOUT, TcpStream::connect(&address)).await {
        Ok(tcp) => tcp,
        Err(cause) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            return Err(ConnectError::Refused { address });
        }
        Err(cause) => return Err(ConnectError::Unreachable { address, cause }),
    };

    let started = Instant::now();
    let secure = async {
        tcp.set_nodelay(true)?;

        let ends = (tcp.local_addr()?, tcp.peer_addr()?);
        let io: Box<dyn Io> = match transport {
            Transport::Tls | Transport::WebRtc | Transport::AutoControl { .. } => Box::new(tcp),
            Transport::Ws => Box::new(websocket::connect(tcp, target).await?),
            Transport::Wss => {
                let outer = tls::connect(tcp, target.host(), Purpose::Web).await?;
                Box::new(websocket::connect(outer.io, target).await?)
            }
        };

        let purpose = if transport == Transport::WebRtc {
            Purpose::Signaling
        } else {
            Purpose::Session
        };
        let secured = tls::connect(io, target.host(), purpose).await?;
        Ok((stream::start(secured, Role::Viewer, (transport, Route::Direct)), ends))
    };

    match within(CONNECT_TIMEOUT, secure).await {
        Err(cause) => Err(ConnectError::NotFarhand { address, cause }),
        Ok((signaling, (local, peer))) if transport == Transport::WebRtc => {
            // The TLS handshake took one round trip.
            let patience = udp_patience + 10 * started.elapsed();
            let connected = within(patience, webrtc::offer(signaling, Way::Dialled { local, host: peer })).await;
            connected.map_err(|cause| ConnectError::NoUdp { address, cause })
        }
        Ok((connection, _)) => Ok(connection),
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {} s", limit.as_secs()));
    timeout(limit, work).await.map_err(late)?
}

/// Serves every transport on one TCP port.
pub struct Acceptor {
    tls: tls::Server,
    pages: Option<Pages>,
}

impl Acceptor {
    /// Makes a certificate that lasts as long as the acceptor.
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            tls: tls::Server::new()?,
            pages: None,
        })
    }

    /// Serves the browser viewer too, and lets it connect.
    pub fn with_pages(self, pages: Pages) -> Self {
        Self {
            pages: Some(pages),
            ..self
        }
    }

    /// Answers a viewer who has called through the server at `url`. The caller sets the deadline.
    pub async fn answer(&self, url: &SignalUrl, call: &Call) -> io::Result<Connection> {
        if !call.ticket.chars().all(|c| c.is_ascii_alphanumeric()) {
            return Err(io::Error::other("the server sent a malformed ticket"));
        }

        let mut pipe = open_pipe(url, &format!("answer/{}", call.ticket))
            .await
            .map_err(io::Error::other)?;
        let way = Way::Ice {
            local: pipe.local,
            server: pipe.server,
            servers: pipe.ice,
        };
        if self.is_browser(&mut pipe.io).await? {
            return webrtc::answer(stream::start_bare(pipe.io), way, Guest::Browser).await;
        }

        let secured = self.tls.accept(pipe.io).await?;
        let is_signaling = secured.purpose == Purpose::Signaling;
        let connection = stream::start(secured, Role::Host, (Transport::Ws, Route::Relay));
        if is_signaling {
            webrtc::answer(connection, way, Guest::Native).await
        } else {
            Ok(connection)
        }
    }

    /// Finds out which transport the peer speaks, and sets it up. This waits as long as the peer takes: the caller
    /// sets the deadline, and may cancel at any point.
    pub async fn accept(&self, tcp: TcpStream) -> io::Result<Connection> {
        tcp.set_nodelay(true)?;

        let local = tcp.local_addr()?;
        let mut first = [0];
        tcp.peek(&mut first).await?;
        if first != [TLS_HANDSHAKE] {
            return self.accept_web(Box::new(tcp), Transport::Ws, local).await;
        }

        let outer = self.tls.accept(tcp).await?;
        match outer.purpose {
            Purpose::Session => Ok(stream::start(outer, Role::Host, (Transport::Tls, Route::Direct))),
            Purpose::Signaling => {
                let signaling = stream::start(outer, Role::Host, (Transport::WebRtc, Route::Direct));
                webrtc::answer(signaling, Way::Dialled { local, host: local }, Guest::Native).await
            }
            Purpose::Web => self.accept_web(Box::new(outer.io), Transport::Wss, local).await,
        }
    }

    async fn accept_web(&self, io: Box<dyn Io>, transport: Transport, local: SocketAddr) -> io::Result<Connection> {
        let mut socket = http::accept(io, transport == Transport::Wss, self.pages).await?;
        if self.is_browser(&mut socket).await? {
            let way = Way::Dialled { local, host: local };
            return webrtc::answer(stream::start_bare(socket), way, Guest::Browser).await;
        }

        Ok(stream::start(
            self.tls.accept(socket).await?,
            Role::Host,
            (transport, Route::Direct),
        ))
    }

    /// A page cannot speak TLS inside its WebSocket.
    async fn is_browser(&self, socket: &mut ByteStream<impl Io>) -> io::Result<bool> {
        Ok(self.pages.is_some() && socket.peek().await? != Some(TLS_HANDSHAKE))
    }
}
