//! A host's and a viewer's WebSockets to the signaling server.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::{Call, Claim, FromServer, IceServers, Refusal, SignalUrl};
use crate::transport::{Io, tls, websocket};
use crate::{HostId, HostKey, Secret};

const CONNECT_TIME: Duration = Duration::from_secs(3);
const ANSWER_TIME: Duration = Duration::from_secs(12);
/// A host pings this often, and takes the server for gone after this long without a word.
const PING: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(9);

type Socket = WebSocketStream<Box<dyn Io>>;

/// Why a signaling server is of no help.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum SignalError {
    #[error("cannot reach the signaling server {url} ({cause}); check --signal, and that the server is running")]
    Unreachable { url: SignalUrl, cause: io::Error },
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl SignalError {
    fn at(url: &SignalUrl) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Unreachable {
            url: url.clone(),
            cause,
        }
    }
}

async fn in_time<T>(url: &SignalUrl, work: impl Future<Output = Result<T, SignalError>>) -> Result<T, SignalError> {
    timeout(ANSWER_TIME, work)
        .await
        .unwrap_or_else(|_| Err(SignalError::at(url)(io::ErrorKind::TimedOut.into())))
}

/// Resolves the name afresh, and tries its addresses in turn. Returns the two ends of the TCP connection too.
async fn dial(url: &SignalUrl, path: &str) -> Result<(Socket, SocketAddr, SocketAddr), SignalError> {
    let open = async |server| -> io::Result<_> {
        let tcp = TcpStream::connect(server).await?;
        tcp.set_nodelay(true)?;

        let local = tcp.local_addr()?;
        let io: Box<dyn Io> = if url.is_secure() {
            Box::new(tls::connect_verified(tcp, url.0.host()).await?)
        } else {
            Box::new(tcp)
        };
        Ok((
            websocket::open(io, &format!("{}/v1/{path}", url.0.location())).await?,
            local,
            server,
        ))
    };

    let mut addresses = tokio::net::lookup_host(url.0.address())
        .await
        .map_err(SignalError::at(url))?
        .peekable();
    let mut failure = io::ErrorKind::NotFound.into();
    while let Some(address) = addresses.next() {
        // A node that is down or hung must not use up the time for the others.
        let patience = if addresses.peek().is_some() {
            CONNECT_TIME
        } else {
            ANSWER_TIME
        };
        match timeout(patience, open(address)).await {
            Ok(Ok(opened)) => return Ok(opened),
            Ok(Err(error)) => failure = error,
            Err(late) => failure = late.into(),
        }
    }

    Err(SignalError::at(url)(failure))
}

/// `None` for what need not be acted on.
fn understand(url: &SignalUrl, message: Option<Result<Message, Error>>) -> Result<Option<FromServer>, SignalError> {
    let broken = |why: String| SignalError::at(url)(io::Error::other(why));
    match message.transpose().map_err(|error| broken(error.to_string()))? {
        None | Some(Message::Close(_)) => Err(broken("it hung up".to_owned())),
        Some(Message::Text(text)) => {
            match serde_json::from_str(&text).map_err(|_| broken("it is no Farhand server".to_owned()))? {
                FromServer::Refused { reason } => Err(reason.into()),
                known => Ok(Some(known)),
            }
        }
        Some(_) => Ok(None),
    }
}

/// Reads until `pick` finds what it waits for.
async fn expect<T>(
    url: &SignalUrl,
    socket: &mut Socket,
    pick: impl Fn(FromServer) -> Option<T>,
) -> Result<T, SignalError> {
    loop {
        if let Some(found) = understand(url, socket.next().await)?.and_then(&pick) {
            return Ok(found);
        }
    }
}

/// A byte stream to the other end of a call.
pub struct Pipe {
    pub io: websocket::ByteStream<Box<dyn Io>>,
    /// Our address on the way to the server, and the server's.
    pub local: SocketAddr,
    pub server: SocketAddr,
    pub ice: IceServers,
}

/// `path` is `call/ID` or `answer/TICKET`.
pub async fn open_pipe(url: &SignalUrl, path: &str) -> Result<Pipe, SignalError> {
    in_time(url, async {
        let (mut socket, local, server) = dial(url, path).await?;
        let ice = expect(url, &mut socket, |it| {
            if let FromServer::Joined { ice } = it {
                Some(ice)
            } else {
                None
            }
        })
        .await?;

        Ok(Pipe {
            io: socket.into(),
            local,
            server,
            ice,
        })
    })
    .await
}

/// Calls `id`, and hangs up once it has answered. Returns what the server hands to the ends of a call.
pub async fn fetch_ice_servers(url: &SignalUrl, id: HostId) -> Result<IceServers, SignalError> {
    Ok(open_pipe(url, &format!("call/{id}")).await?.ice)
}

/// A host's standing connection to a server.
pub struct Registration {
    url: SignalUrl,
    socket: Socket,
    heard_at: Instant,
    has_pinged: bool,
}

impl Registration {
    /// Claims the ID of `key`.
    pub async fn open(url: &SignalUrl, key: &HostKey, enrolment: Option<&Secret>) -> Result<Self, SignalError> {
        in_time(url, async {
            let (mut socket, ..) = dial(url, "host").await?;
            let nonce = expect(url, &mut socket, |it| {
                if let FromServer::Challenge { nonce } = it {
                    Some(nonce)
                } else {
                    None
                }
            })
            .await?;

            let claim = serde_json::to_string(&Claim::new(&nonce, key, enrolment)).expect("a claim is plain data");
            socket
                .send(Message::text(claim))
                .await
                .map_err(io::Error::other)
                .map_err(SignalError::at(url))?;

            expect(url, &mut socket, |it| (it == FromServer::Registered).then_some(())).await?;
            Ok(Self {
                url: url.clone(),
                socket,
                heard_at: Instant::now(),
                has_pinged: false,
            })
        })
        .await
    }

    /// Waits for a viewer. An error means that the registration has ended.
    pub async fn next_call(&mut self) -> Result<Call, SignalError> {
        loop {
            let due = self.heard_at + if self.has_pinged { PATIENCE } else { PING };
            match timeout_at(due, self.socket.next()).await {
                Ok(message) => {
                    (self.heard_at, self.has_pinged) = (Instant::now(), false);
                    if let Some(FromServer::Call(call)) = understand(&self.url, message)? {
                        return Ok(call);
                    }
                }
                Err(_) if self.has_pinged => {
                    return Err(SignalError::at(&self.url)(io::Error::other("it went silent")));
                }
                Err(_) => {
                    self.has_pinged = true;
                    // If this fails or blocks, the silence will tell.
                    let _ = timeout(PING, self.socket.send(Message::Ping(Default::default()))).await;
                }
            }
        }
    }
}
