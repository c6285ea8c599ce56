//! A viewer's side of the handshake.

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

use crate::as_host;
use crate::certificate::fingerprint;
use crate::link::Link;
use crate::wire::{self, Io, Kind, Wire};

/// A host that has said nothing for this long is waiting for TLS or a WebSocket. It is longer than our own host waits.
const SILENCE: Duration = Duration::from_millis(1500);
const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The host may be asking its user.
const VERDICT_TIME: Duration = Duration::from_secs(65);

/// Why a viewer has no session.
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

/// A host that waits for the secret.
pub struct Challenge {
    wire: Wire,
    address: String,
    fingerprint: Option<String>,
    nonce: Vec<u8>,
}

/// Connects to an `autocontrol://` target. The layers that it names are insisted on, and any others are found by trying.
pub async fn dial(target: &Target, needs_tls: bool) -> Result<Challenge, DialError> {
    let (needs_tls, needs_websocket) = match target.transport() {
        Some(Transport::AutoControl { tls, websocket }) => (needs_tls || tls, websocket),
        _ => (needs_tls, false),
    };
    // The second round is for a host whose challenge was late, and crossed our request for a WebSocket.
    let waits = if needs_websocket {
        &[Duration::ZERO][..]
    } else {
        &[SILENCE, Duration::MAX]
    };
    let tries = waits
        .iter()
        .flat_map(|&wait| [(false, wait), (true, wait)])
        .filter(|&(tls, _)| tls || !needs_tls);
    let address = target.address();
    let mut first = None;
    for (is_tls, wait) in tries.collect::<Vec<_>>() {
        let tcp = in_time(CONNECT_TIME, TcpStream::connect(&address)).await;
        let tcp = tcp.map_err(|cause| DialError::Unreachable {
            address: address.clone(),
            cause,
        })?;
        match in_time(CONNECT_TIME, meet(tcp, target, is_tls, wait)).await {
            Ok(challenge) => return Ok(challenge),
            Err(cause) => {
                let is_final = cause.kind() == ErrorKind::TimedOut;
                first.get_or_insert(cause);
                if is_final {
                    break;
                }
            }
        }
    }

    Err(DialError::NoAnswer {
        address,
        needs_tls,
        cause: first.unwrap_or_else(|| ErrorKind::Other.into()),
    })
}

async fn meet(tcp: TcpStream, target: &Target, is_tls: bool, wait: Duration) -> io::Result<Challenge> {
    wire::tune(&tcp)?;

    let (io, fingerprint): (Box<dyn Io>, _) = if is_tls {
        let tls = transport::unverified_tls(tcp, target.host()).await?;
        let shown = tls
            .get_ref()
            .1
            .peer_certificates()
            .and_then(<[_]>::first)
            .map(|it| fingerprint(it));

        (
            Box::new(tls),
            Some(shown.ok_or_else(|| wire::invalid("it showed no certificate"))?),
        )
    } else {
        (Box::new(tcp), None)
    };

    let mut io = BufReader::new(io);
    let is_bare = !wait.is_zero() && timeout(wait, io.fill_buf()).await.is_ok();
    let mut wire = match (is_bare, wire::ration(io)) {
        (true, io) => Wire::Bare(io),
        (false, io) => {
            let url = format!("ws://{}", target.location());
            let socket = tokio_tungstenite::client_async_with_config(url, io, wire::websocket_config());
            Wire::WebSocket(Box::new(socket.await.map_err(wire::from_websocket)?.0))
        }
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

async fn in_time<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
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
    /// The SHA-256 of the host's certificate, which nothing has checked; `None` without TLS.
    pub fn fingerprint(&self) -> Option<&str> {
        self.fingerprint.as_deref()
    }

    /// Returns the viewer's end of a session, whose host is a bridge that runs as a task. Files that the host sends go
    /// into `downloads`, or are refused.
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
        let verdict = in_time(VERDICT_TIME, exchange).await.map_err(no_answer)?;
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
        let capabilities = {
            use Capability as Can;
            [
                Can::SCREEN,
                Can::MONITORS,
                Can::INPUT,
                Can::ROOM,
                Can::SOUND,
                Can::CLIPBOARD,
                Can::FILES,
            ]
        };

        // The host does not say what it allows, and drops the rest without a word.
        let permissions = {
            use Permission::*;
            [View, Input, Clipboard, Audio, Files].into_iter().collect()
        };
        let [host, viewer] = transport::bridge(wire.transport(fingerprint.is_some()), id, &capabilities, permissions);
        tokio::spawn(as_host::run(Link::start(wire), host.connection, downloads));
        Ok(viewer)
    }
}
