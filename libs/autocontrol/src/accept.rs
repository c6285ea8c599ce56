//! A host's side of the handshake.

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

use crate::as_viewer::{self, Terms};
use crate::link::Link;
use crate::wire::{self, Io, Kind, Wire};
use crate::{Certificate, random};

/// TLS and WebSocket begin with the viewer's words, and the bare protocol with the host's. So a viewer that has said
/// nothing for this long is waiting for the challenge.
const SILENCE: Duration = Duration::from_millis(750);
const TLS_HANDSHAKE: u8 = 0x16;
const REFUSAL_TIME: Duration = Duration::from_secs(2);

/// Serves TCP and WebSocket, each with or without TLS, on one port.
pub struct Acceptor {
    tls: TlsAcceptor,
    needs_tls: bool,
}

/// A viewer that has answered the challenge, rightly or not.
pub struct Visitor {
    wire: Wire,
    transport: Transport,
    challenge: [u8; 32],
    response: Vec<u8>,
}

impl Acceptor {
    /// With `needs_tls`, a viewer that comes without is never challenged.
    pub fn new(certificate: Certificate, needs_tls: bool) -> io::Result<Self> {
        Ok(Self {
            tls: certificate.into_config()?.into(),
            needs_tls,
        })
    }

    /// This waits as long as the peer takes: the caller sets the deadline.
    pub async fn accept(&self, tcp: TcpStream) -> io::Result<Visitor> {
        wire::tune(&tcp)?;

        let (mut io, mut first) = opening(Box::new(tcp), !self.needs_tls).await?;
        let is_tls = first == Some(TLS_HANDSHAKE);
        if is_tls {
            (io, first) = opening(Box::new(self.tls.accept(io).await?), true).await?;
        } else if self.needs_tls {
            return Err(wire::invalid("it came without TLS"));
        }

        let mut wire = match (first, wire::ration(io)) {
            (Some(b'G'), io) => {
                let socket =
                    tokio_tungstenite::accept_hdr_async_with_config(io, no_web_pages, wire::websocket_config());
                Wire::WebSocket(Box::new(socket.await.map_err(wire::from_websocket)?))
            }
            (_, io) => Wire::Bare(io),
        };

        let challenge = random();
        wire.send(Kind::Challenge.with(challenge)).await?;

        let response = wire.recv().await?;
        if response.kind != Kind::Response {
            wire.send(Kind::Refusal.with("expected AUTH_RESPONSE")).await?;
            return Err(wire::invalid("it did not answer the challenge"));
        }

        Ok(Visitor {
            transport: wire.transport(is_tls),
            wire,
            challenge,
            response: response.payload,
        })
    }
}

/// The stream, unread, and its first byte.
async fn opening(io: Box<dyn Io>, may_be_silent: bool) -> io::Result<(BufReader<Box<dyn Io>>, Option<u8>)> {
    let mut io = BufReader::new(io);
    let first = tokio::select! {
        biased;
        bytes = io.fill_buf() => Some(*bytes?.first().ok_or(io::ErrorKind::UnexpectedEof)?),
        () = tokio::time::sleep(SILENCE), if may_be_silent => None,
    };
    Ok((io, first))
}

/// Any web page can open a WebSocket to `localhost`. Browsers name the page, and AutoControl's viewer names none.
#[allow(clippy::result_large_err, reason = "the signature is tungstenite's")]
fn no_web_pages(request: &Request, response: Response) -> Result<Response, ErrorResponse> {
    let (mut head, ()) = response.into_parts();
    if request.headers().contains_key(header::ORIGIN) {
        (head.status, head.headers) = (StatusCode::FORBIDDEN, Default::default());
        return Err(ErrorResponse::from_parts(head, None));
    }
    Ok(Response::from_parts(head, ()))
}

impl Visitor {
    /// Whether its answer was made with `secret`.
    pub fn knows(&self, secret: &str) -> bool {
        hmac::verify(&wire::key(secret), &self.challenge, &self.response).is_ok()
    }

    /// Waits until it hangs up. What it says meanwhile is dropped.
    pub async fn leaving(&mut self) {
        self.wire.drain().await;
    }

    /// Tells it why it is not let in.
    pub async fn refuse(mut self, reason: &Reason) {
        let text = match reason {
            Reason::WrongSecret => wire::BAD_TOKEN.to_owned(),
            Reason::Declined => "rejected by host".to_owned(),
            other => other.to_string(),
        };
        let say = async {
            let _ = self.wire.send(Kind::Refusal.with(text)).await;
            self.wire.close().await;
        };
        let _ = tokio::time::timeout(REFUSAL_TIME, say).await;
    }

    /// Lets it in. Returns the host's end of a session, and the bridge, which must run for as long as that does.
    pub async fn welcome(
        mut self,
        permissions: Permissions,
        terms: Terms,
    ) -> io::Result<(Session, impl Future<Output = ()> + Send)> {
        self.wire
            .send(Kind::Welcome.json(json!({"host_id": terms.host_id, "codec": "jpeg"})))
            .await?;
        let [host, viewer] = bridge(self.transport, None, &Capability::all(false), permissions);
        Ok((host, as_viewer::run(Link::start(self.wire), viewer, terms)))
    }
}
