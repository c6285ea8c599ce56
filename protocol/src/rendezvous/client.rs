//! The WebSockets that hosts and viewers open to the signaling server.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::{Call, Claim, Enrolment, FromServer, IceServers, Refusal, SignalUrl, TurnStream};
use crate::net::proxy::{Proxy, ProxyError};
use crate::net::tcp::{self, Dialled};
use crate::net::{Io, tls, websocket};
use crate::{HostId, HostKey, Secret};

/// How long one of a server's addresses is tried, if there is another to try after it.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a registration or a call may take in all.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(12);
/// A host pings a server that has been silent for this long.
const PING_AFTER: Duration = Duration::from_secs(5);
/// A host gives up on a server that has been silent for this long.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(9);
const MAX_PASS_BYTES: usize = 256;

type Socket = WebSocketStream<Box<dyn Io>>;

/// Why a signaling server could not register a host or connect a call.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum SignalError {
    #[error("cannot reach the signaling server {url} ({cause}); check --signal, and that the server is running")]
    Unreachable { url: SignalUrl, cause: io::Error },
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Proxy(#[from] ProxyError),
}

impl SignalError {
    fn unreachable(url: &SignalUrl, cause: io::Error) -> Self {
        Self::Unreachable {
            url: url.clone(),
            cause,
        }
    }
}

/// A host's long-lived connection to a signaling server, on which it waits for calls.
pub struct Registration {
    url: SignalUrl,
    socket: Socket,
    heard_at: Instant,
    has_pinged: bool,
    pass: Option<String>,
}

impl Registration {
    /// Connects to the server, and claims the ID of `key`.
    pub async fn open(url: &SignalUrl, key: &HostKey, enrolment: Option<&Secret>) -> Result<Self, SignalError> {
        let enrolment = Enrolment {
            secret: enrolment.cloned(),
            ..Enrolment::default()
        };
        Self::open_with(url, key, &enrolment).await
    }

    /// Like [`Self::open`], for a host that may have an invitation or a pass.
    pub async fn open_with(url: &SignalUrl, key: &HostKey, enrolment: &Enrolment) -> Result<Self, SignalError> {
        with_timeout(url, Self::register(url, key, enrolment)).await
    }

    /// The pass that the server has given for an invitation. The host must keep it.
    pub fn pass(&self) -> Option<&str> {
        self.pass.as_deref()
    }

    async fn register(url: &SignalUrl, key: &HostKey, enrolment: &Enrolment) -> Result<Self, SignalError> {
        let mut socket = dial(url, "host").await?.socket;
        let nonce = loop {
            if let FromServer::Challenge { nonce } = next_message(url, &mut socket).await? {
                break nonce;
            }
        };

        let claim =
            serde_json::to_string(&Claim::with_enrolment(&nonce, key, enrolment)).expect("a claim is plain data");
        let sent = socket.send(Message::text(claim)).await;
        sent.map_err(|error| SignalError::unreachable(url, io::Error::other(error)))?;

        let mut pass = None;
        loop {
            match next_message(url, &mut socket).await? {
                FromServer::Enrolled { pass: given } if enrolment.invitation.is_some() => {
                    pass = Some(given).filter(|pass| pass.len() <= MAX_PASS_BYTES);
                }
                FromServer::Registered => break,
                _ => {}
            }
        }

        Ok(Self {
            url: url.clone(),
            socket,
            heard_at: Instant::now(),
            has_pinged: false,
            pass,
        })
    }

    /// Waits for a viewer to call. An error means that the registration has ended.
    pub async fn next_call(&mut self) -> Result<Call, SignalError> {
        loop {
            let allowed_silence = if self.has_pinged { SILENCE_TIMEOUT } else { PING_AFTER };

            match timeout_at(self.heard_at + allowed_silence, self.socket.next()).await {
                Ok(received) => {
                    self.heard_at = Instant::now();
                    self.has_pinged = false;

                    if let Some(FromServer::Call(call)) = parse_message(&self.url, received)? {
                        return Ok(call);
                    }
                }
                Err(_) if self.has_pinged => {
                    return Err(SignalError::unreachable(&self.url, io::Error::other("it went silent")));
                }
                Err(_) => {
                    self.has_pinged = true;
                    // If the ping fails or blocks, the server stays silent, and the next timeout reports that.
                    let _ = timeout(PING_AFTER, self.socket.send(Message::Ping(Default::default()))).await;
                }
            }
        }
    }
}

/// A byte stream to the other end of a call, through the server.
pub type CallStream = websocket::ByteStream<Box<dyn Io>>;

/// What is known of the server that carries a call.
pub struct CallServer {
    /// Our end of the TCP connection to the server.
    pub local: SocketAddr,
    /// The other end of that connection, which is the server or a proxy.
    pub peer: SocketAddr,
    pub is_proxied: bool,
    pub url: SignalUrl,
    pub ice: IceServers,
    pub turn_streams: Vec<TurnStream>,
}

/// Makes or answers a call, and waits for the other end to join. `path` is `call/ID` or `answer/TICKET`.
pub async fn open_call(url: &SignalUrl, path: &str) -> Result<(CallStream, CallServer), SignalError> {
    with_timeout(url, async {
        let mut connection = dial(url, path).await?;
        let mut turn_streams = Vec::new();
        let ice = loop {
            match next_message(url, &mut connection.socket).await? {
                FromServer::TurnStreams { streams } => turn_streams = streams,
                FromServer::Joined { ice } => break ice,
                _ => {}
            }
        };

        let server = CallServer {
            local: connection.local,
            peer: connection.peer,
            is_proxied: connection.is_proxied,
            url: url.clone(),
            ice,
            turn_streams,
        };
        Ok((connection.socket.into(), server))
    })
    .await
}

/// Opens a byte stream to the server itself, at `path` under `/v1/`.
#[doc(hidden)]
pub async fn open_stream(
    url: &SignalUrl,
    path: &str,
) -> Result<impl AsyncRead + AsyncWrite + Send + Unpin + use<>, SignalError> {
    let connection = with_timeout(url, dial(url, path)).await?;
    Ok(CallStream::from(connection.socket))
}

/// Calls the host `id`, and hangs up once it has answered. Returns the ICE servers that the server gave for the call.
pub async fn fetch_ice_servers(url: &SignalUrl, id: HostId) -> Result<IceServers, SignalError> {
    let (_, server) = open_call(url, &format!("call/{id}")).await?;
    Ok(server.ice)
}

async fn with_timeout<T>(
    url: &SignalUrl,
    work: impl Future<Output = Result<T, SignalError>>,
) -> Result<T, SignalError> {
    match timeout(ANSWER_TIMEOUT, work).await {
        Ok(result) => result,
        Err(_) => Err(SignalError::unreachable(url, io::ErrorKind::TimedOut.into())),
    }
}

/// A WebSocket to the server, and the two ends of its TCP connection.
struct ServerConnection {
    socket: Socket,
    local: SocketAddr,
    peer: SocketAddr,
    is_proxied: bool,
}

async fn dial(url: &SignalUrl, path: &str) -> Result<ServerConnection, SignalError> {
    let Some(proxy) = Proxy::choose(url.target.host(), url.is_secure(), url.proxy.as_deref())? else {
        return dial_directly(url, path).await;
    };

    let opened = open_websocket(tcp::connect_through(&proxy, &url.target).await?, url, path).await;
    let failure =
        |cause| SignalError::unreachable(url, io::Error::other(format!("through the proxy {proxy}: {cause}")));
    Ok(ServerConnection {
        is_proxied: true,
        ..opened.map_err(failure)?
    })
}

/// Resolves the server's name afresh, and tries its addresses in turn.
async fn dial_directly(url: &SignalUrl, path: &str) -> Result<ServerConnection, SignalError> {
    let resolved = url.target.resolve().await;
    let mut addresses = resolved
        .map_err(|error| SignalError::unreachable(url, error))?
        .into_iter()
        .peekable();

    let mut last_error = io::ErrorKind::NotFound.into();
    while let Some(address) = addresses.next() {
        // A node that is down or hung must not use up the time for the others.
        let is_last = addresses.peek().is_none();
        let limit = if is_last { ANSWER_TIMEOUT } else { CONNECT_TIMEOUT };

        let attempt = async { open_websocket(Dialled::new(TcpStream::connect(address).await?)?, url, path).await };
        match timeout(limit, attempt).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => last_error = error,
            Err(elapsed) => last_error = elapsed.into(),
        }
    }

    Err(SignalError::unreachable(url, last_error))
}

async fn open_websocket(dialled: Dialled, url: &SignalUrl, path: &str) -> io::Result<ServerConnection> {
    let Dialled { mut io, local, peer } = dialled;
    if url.is_secure() {
        io = Box::new(tls::connect_verified(io, url.target.host()).await?);
    }

    let socket = websocket::open(io, &format!("{}/v1/{path}", url.target.url_without_scheme())).await?;
    Ok(ServerConnection {
        socket,
        local,
        peer,
        is_proxied: false,
    })
}

/// Waits for the server's next text message. A refusal is an error.
async fn next_message(url: &SignalUrl, socket: &mut Socket) -> Result<FromServer, SignalError> {
    loop {
        if let Some(message) = parse_message(url, socket.next().await)? {
            return Ok(message);
        }
    }
}

/// Interprets what the WebSocket has yielded. Returns `None` for a message that needs no action, such as a pong.
fn parse_message(url: &SignalUrl, received: Option<Result<Message, Error>>) -> Result<Option<FromServer>, SignalError> {
    let failure = |cause: &str| SignalError::unreachable(url, io::Error::other(cause));

    let text = match received {
        Some(Ok(Message::Text(text))) => text,
        Some(Ok(Message::Close(_))) | None => return Err(failure("it hung up")),
        Some(Ok(_)) => return Ok(None),
        Some(Err(error)) => return Err(failure(&error.to_string())),
    };

    match serde_json::from_str(&text) {
        Ok(FromServer::Refused { reason }) => Err(reason.into()),
        Ok(message) => Ok(Some(message)),
        Err(_) => Err(failure("it is no Farhand server")),
    }
}
