//! The host's side of AutoControl's handshake.

use std::io;
use std::time::Duration;

use farhand_protocol::message::Capability;
use farhand_protocol::transport::{Transport, bridge};
use farhand_protocol::{Permissions, Reason, Session};
use ring::hmac;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::tungstenite::handshake::server::{ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::http::{StatusCode, header};

use crate::host_bridge::{self, BridgeConfig};
use crate::link::Link;
use crate::wire::{self, Io, Kind, Wire};
use crate::{Certificate, random};

/// With TLS and WebSocket the viewer speaks first, and with the bare protocol the host does. So a viewer that has sent
/// nothing for this long is waiting for the challenge.
const BARE_PROTOCOL_WAIT: Duration = Duration::from_millis(750);
const TLS_HANDSHAKE: u8 = 0x16;
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

/// Accepts AutoControl's viewers over TCP and WebSocket, each with or without TLS, on one port.
pub struct Acceptor {
    tls: TlsAcceptor,
    needs_tls: bool,
}

/// A viewer that has answered the challenge. Its answer has not been checked yet.
pub struct IncomingViewer {
    wire: Wire,
    transport: Transport,
    challenge: [u8; 32],
    response: Vec<u8>,
}

impl Acceptor {
    /// With `needs_tls`, a viewer that connects without TLS is dropped before it is challenged.
    pub fn new(certificate: Certificate, needs_tls: bool) -> io::Result<Self> {
        Ok(Self {
            tls: certificate.into_config()?.into(),
            needs_tls,
        })
    }

    /// Runs the handshake up to the viewer's answer. It has no timeout, so the caller must set one.
    pub async fn accept(&self, tcp: TcpStream) -> io::Result<IncomingViewer> {
        wire::configure_socket(&tcp)?;

        let (mut io, mut first) = peek_first_byte(Box::new(tcp), !self.needs_tls).await?;
        let is_tls = first == Some(TLS_HANDSHAKE);
        if is_tls {
            (io, first) = peek_first_byte(Box::new(self.tls.accept(io).await?), true).await?;
        } else if self.needs_tls {
            return Err(wire::invalid("it came without TLS"));
        }

        let io = wire::limit_reads(io);
        let mut wire = if first == Some(b'G') {
            // It is the start of `GET`, so the viewer asks for a WebSocket.
            let socket = tokio_tungstenite::accept_hdr_async_with_config(io, refuse_browsers, wire::websocket_config());
            Wire::WebSocket(Box::new(socket.await.map_err(wire::from_websocket)?))
        } else {
            Wire::Bare(io)
        };

        let challenge = random();
        wire.send(Kind::Challenge.with(challenge)).await?;

        let response = wire.recv().await?;
        if response.kind != Kind::Response {
            wire.send(Kind::Refusal.with("expected AUTH_RESPONSE")).await?;
            return Err(wire::invalid("it did not answer the challenge"));
        }

        Ok(IncomingViewer {
            transport: wire.transport(is_tls),
            wire,
            challenge,
            response: response.payload,
        })
    }
}

/// Returns the stream and its first byte, which stays unread. With `may_be_silent`, it gives up waiting for that byte.
async fn peek_first_byte(io: Box<dyn Io>, may_be_silent: bool) -> io::Result<(BufReader<Box<dyn Io>>, Option<u8>)> {
    let mut io = BufReader::new(io);
    let first = tokio::select! {
        biased;
        bytes = io.fill_buf() => Some(*bytes?.first().ok_or(io::ErrorKind::UnexpectedEof)?),
        () = tokio::time::sleep(BARE_PROTOCOL_WAIT), if may_be_silent => None,
    };
    Ok((io, first))
}

/// Any web page can open a WebSocket to `localhost`. A browser sends `Origin`, and AutoControl's viewer does not.
#[allow(clippy::result_large_err, reason = "the signature is tungstenite's")]
fn refuse_browsers(request: &Request, response: Response) -> Result<Response, ErrorResponse> {
    let (mut head, ()) = response.into_parts();
    if request.headers().contains_key(header::ORIGIN) {
        head.status = StatusCode::FORBIDDEN;
        head.headers.clear();
        return Err(ErrorResponse::from_parts(head, None));
    }
    Ok(Response::from_parts(head, ()))
}

impl IncomingViewer {
    /// Whether its answer was made with `secret`.
    pub fn verify_secret(&self, secret: &str) -> bool {
        hmac::verify(&wire::key(secret), &self.challenge, &self.response).is_ok()
    }

    /// Waits until the viewer disconnects. Whatever it sends in the meantime is discarded.
    pub async fn wait_for_disconnect(&mut self) {
        self.wire.drain().await;
    }

    /// Tells the viewer why it is refused, and closes the connection.
    pub async fn refuse(mut self, reason: &Reason) {
        let text = match reason {
            Reason::WrongSecret => wire::BAD_TOKEN.to_owned(),
            Reason::Declined => "rejected by host".to_owned(),
            other => other.to_string(),
        };
        let send_refusal = async {
            let _ = self.wire.send(Kind::Refusal.with(text)).await;
            self.wire.close().await;
        };
        let _ = tokio::time::timeout(REFUSAL_TIMEOUT, send_refusal).await;
    }

    /// Admits the viewer. Returns the host's end of a session, and the bridge, which must run as long as the session
    /// does.
    pub async fn welcome(
        mut self,
        permissions: Permissions,
        config: BridgeConfig,
    ) -> io::Result<(Session, impl Future<Output = ()> + Send)> {
        self.wire
            .send(Kind::Welcome.json(json!({"host_id": config.host_id, "codec": "jpeg"})))
            .await?;
        let [host, viewer] = bridge(self.transport, None, &Capability::all(false), permissions);
        Ok((host, host_bridge::run(Link::start(self.wire), viewer, config)))
    }
}
