//! The viewer's side of AutoControl's handshake.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use farhand_protocol::message::Capability;
use farhand_protocol::transport::{self, Target, Transport};
use farhand_protocol::{Permission, Session, printable};
use ring::hmac;
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::certificate::fingerprint;
use crate::link::Link;
use crate::viewer_bridge;
use crate::wire::{self, Io, Kind, Wire};

/// A host that has said nothing for this long is waiting for TLS or a WebSocket. It is longer than our own host waits.
const BARE_PROTOCOL_WAIT: Duration = Duration::from_millis(1500);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// This is long because the host may be asking its user.
const VERDICT_TIMEOUT: Duration = Duration::from_secs(65);

/// What the bridge can relay.
const CAPABILITIES: [Capability; 7] = [
    Capability::SCREEN,
    Capability::MONITORS,
    Capability::INPUT,
    Capability::ROOM,
    Capability::SOUND,
    Capability::CLIPBOARD,
    Capability::FILES,
];
const PERMISSIONS: [Permission; 5] = [
    Permission::View,
    Permission::Input,
    Permission::Clipboard,
    Permission::Audio,
    Permission::Files,
];

/// Why a viewer could not get a session.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum DialError {
    #[error(
        "cannot reach {address} ({cause}); check that AutoControl's host runs there, and which address it is bound to"
    )]
    Unreachable { address: String, cause: io::Error },
    #[error(
        "{address} did not answer as an AutoControl host{} ({cause}); check the port, and that it has room and admits this address",
        if *.needs_tls { " with TLS" } else { "" }
    )]
    NoAnswer {
        address: String,
        needs_tls: bool,
        cause: io::Error,
    },
    #[error("the secret is wrong")]
    WrongSecret,
    #[error("the host has refused: {}", printable(.0))]
    Refused(String),
}

/// A host that has sent its challenge, and waits for the answer.
pub struct Challenge {
    wire: Wire,
    address: String,
    fingerprint: Option<String>,
    nonce: Vec<u8>,
}

/// Connects to an `autocontrol://` target. TLS and WebSocket are required if the target names them, and are otherwise
/// detected by trying.
pub async fn dial(target: &Target, needs_tls: bool) -> Result<Challenge, DialError> {
    let (needs_tls, needs_websocket) = match target.transport() {
        Some(Transport::AutoControl { tls, websocket }) => (needs_tls || tls, websocket),
        _ => (needs_tls, false),
    };
    // The second round is for a host whose challenge came late, and crossed our request for a WebSocket.
    let waits = if needs_websocket {
        &[Duration::ZERO][..]
    } else {
        &[BARE_PROTOCOL_WAIT, Duration::MAX]
    };
    let tries = waits
        .iter()
        .flat_map(|&wait| [(false, wait), (true, wait)])
        .filter(|&(tls, _)| tls || !needs_tls);
    let address = target.address();
    let mut first_error = None;
    for (is_tls, wait) in tries.collect::<Vec<_>>() {
        let tcp = with_timeout(CONNECT_TIMEOUT, TcpStream::connect(&address)).await;
        let tcp = tcp.map_err(|cause| DialError::Unreachable {
            address: address.clone(),
            cause,
        })?;
        match with_timeout(CONNECT_TIMEOUT, receive_challenge(tcp, target, is_tls, wait)).await {
            Ok(challenge) => return Ok(challenge),
            Err(cause) => {
                let is_final = cause.kind() == ErrorKind::TimedOut;
                first_error.get_or_insert(cause);
                if is_final {
                    break;
                }
            }
        }
    }

    Err(DialError::NoAnswer {
        address,
        needs_tls,
        cause: first_error.unwrap_or_else(|| ErrorKind::Other.into()),
    })
}

/// Waits for `wait` for a challenge in the bare protocol, and otherwise asks for a WebSocket.
async fn receive_challenge(tcp: TcpStream, target: &Target, is_tls: bool, wait: Duration) -> io::Result<Challenge> {
    wire::configure_socket(&tcp)?;

    let (io, fingerprint): (Box<dyn Io>, _) = if is_tls {
        let tls = transport::unverified_tls(tcp, target.host()).await?;
        let (_, session) = tls.get_ref();
        let Some([certificate, ..]) = session.peer_certificates() else {
            return Err(wire::invalid("it showed no certificate"));
        };

        let fingerprint = fingerprint(certificate);
        (Box::new(tls), Some(fingerprint))
    } else {
        (Box::new(tcp), None)
    };

    let mut io = BufReader::new(io);
    let is_bare = !wait.is_zero() && timeout(wait, io.fill_buf()).await.is_ok();
    let io = wire::limit_reads(io);
    let mut wire = if is_bare {
        Wire::Bare(io)
    } else {
        let url = format!("ws://{}", target.location());
        let socket = tokio_tungstenite::client_async_with_config(url, io, wire::websocket_config());
        Wire::WebSocket(Box::new(socket.await.map_err(wire::from_websocket)?.0))
    };

    match wire.recv().await? {
        packet if packet.kind == Kind::Challenge && packet.payload.len() == 32 => Ok(Challenge {
            wire,
            address: target.address(),
            fingerprint,
            nonce: packet.payload,
        }),
        _ => Err(wire::invalid("it sent no challenge")),
    }
}

async fn with_timeout<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    match timeout(limit, work).await {
        Ok(Err(error)) if error.kind() == ErrorKind::UnexpectedEof => Err(io::Error::other("it hung up")),
        Ok(result) => result,
        Err(_) => Err(io::Error::new(
            ErrorKind::TimedOut,
            format!("it was silent for {} s", limit.as_secs()),
        )),
    }
}

#[derive(Deserialize)]
struct Welcome {
    host_id: String,
}

impl Challenge {
    /// Returns the SHA-256 of the host's certificate, which nothing has verified, or `None` without TLS.
    pub fn fingerprint(&self) -> Option<&str> {
        self.fingerprint.as_deref()
    }

    /// Answers the challenge, and returns the viewer's end of a session whose host is a bridge that runs as a task.
    ///
    /// Files that the host sends go into `downloads`, or are refused if that is `None`.
    pub async fn answer(self, secret: &str, downloads: Option<PathBuf>) -> Result<Session, DialError> {
        let Self {
            mut wire,
            address,
            fingerprint,
            nonce,
        } = self;

        let exchange = async {
            wire.send(Kind::Response.with(hmac::sign(&wire::key(secret), &nonce).as_ref()))
                .await?;
            wire.recv().await
        };
        let no_answer = |cause| DialError::NoAnswer {
            address: address.clone(),
            needs_tls: false,
            cause,
        };
        let verdict = with_timeout(VERDICT_TIMEOUT, exchange).await.map_err(no_answer)?;
        match verdict.kind {
            Kind::Welcome => {}
            Kind::Refusal if verdict.payload == wire::BAD_TOKEN.as_bytes() => return Err(DialError::WrongSecret),
            Kind::Refusal => {
                return Err(DialError::Refused(format!(
                    "{:.200}",
                    String::from_utf8_lossy(&verdict.payload)
                )));
            }
            _ => return Err(no_answer(wire::invalid("it gave no verdict"))),
        }

        let id = verdict
            .parse()
            .and_then(|welcome: Welcome| welcome.host_id.parse().ok());
        // The host does not say what it allows, and silently drops the rest. So the bridge claims all that it can
        // relay.
        let permissions = PERMISSIONS.into_iter().collect();
        let [host, viewer] = transport::bridge(wire.transport(fingerprint.is_some()), id, &CAPABILITIES, permissions);
        tokio::spawn(viewer_bridge::run(Link::start(wire), host.connection, downloads));
        Ok(viewer)
    }
}
