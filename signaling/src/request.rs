//! Just enough HTTP for a few pages and the WebSocket upgrade.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use farhand_protocol::Network;
use farhand_protocol::rendezvous::{FromServer, Refusal};
use farhand_protocol::transport::Sender;
use futures_util::SinkExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::Error;

const MAX_REQUEST: usize = 8 << 10;
const MAX_MESSAGE: usize = 64 << 10;
const WRITE_TIME: Duration = Duration::from_secs(5);
const PAGE_TIME: Duration = Duration::from_secs(30);

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub type Socket = WebSocketStream<Box<dyn Io>>;

pub struct Request {
    pub path: String,
    /// The name by which it has reached us, in lower case.
    pub name: String,
    pub sender: Sender,
    pub websocket_key: Option<Vec<u8>>,
    /// The entries of every `X-Forwarded-For`, in order; `None` for one that is no address.
    forwarded: Vec<Option<IpAddr>>,
}

impl Request {
    pub async fn read(io: &mut impl Io) -> Result<Self, Error> {
        let mut bytes = Vec::with_capacity(MAX_REQUEST);
        loop {
            if bytes.len() >= MAX_REQUEST || io.read_buf(&mut bytes).await? == 0 {
                return Err("the request is cut short or too long".into());
            }
            if let Some(request) = Self::parse(&bytes)? {
                return Ok(request);
            }
        }
    }

    fn parse(bytes: &[u8]) -> Result<Option<Self>, Error> {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(bytes)?.is_partial() {
            return Ok(None);
        }

        let values = |name: &'static str| {
            request
                .headers
                .iter()
                .filter(move |it| it.name.eq_ignore_ascii_case(name))
                .map(|it| it.value)
        };

        let entries = values("x-forwarded-for").flat_map(|list| list.split(|&byte| byte == b','));
        let text = |name| {
            values(name)
                .next()
                .map(|value| str::from_utf8(value).unwrap_or_default())
        };
        let host = text("host").unwrap_or_default();
        Ok(Some(Self {
            name: format!("{:.255}", Sender::name(host)).to_ascii_lowercase(),
            sender: Sender::of(text("origin"), host),
            path: request
                .path
                .unwrap_or_default()
                .split('?')
                .next()
                .unwrap_or_default()
                .to_owned(),
            websocket_key: values("sec-websocket-key").next().map(<[u8]>::to_vec),
            forwarded: entries
                .map(|entry| str::from_utf8(entry).ok()?.trim().parse().ok())
                .collect(),
        }))
    }

    /// Whose request it is. Each proxy adds its client at the end, so only entries that trusted ones added are believed.
    pub fn origin(&self, peer: SocketAddr, proxies: &[Network]) -> SocketAddr {
        let mut earlier = self.forwarded.iter().rev().map_while(|&entry| entry);
        let mut address = peer.ip().to_canonical();
        while proxies.iter().any(|proxy| proxy.contains(address))
            && let Some(client) = earlier.next()
        {
            address = client;
        }

        SocketAddr::new(address, peer.port())
    }
}

pub async fn respond(io: Box<dyn Io>, status: &str, body: &str) {
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nConnection: close\r\nContent-Length: {}",
        body.len()
    );
    send(io, &format!("{head}\r\n\r\n{body}")).await;
}

pub async fn send(mut io: Box<dyn Io>, response: &str) {
    let _ = timeout(PAGE_TIME, async {
        io.write_all(response.as_bytes()).await.and(io.shutdown().await)
    })
    .await;
}

pub async fn upgrade(mut io: Box<dyn Io>, key: &[u8]) -> Option<Socket> {
    let head = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept:";
    io.write_all(format!("{head} {}\r\n\r\n", derive_accept_key(key)).as_bytes())
        .await
        .and(io.flush().await)
        .ok()?;

    // The buffers start small, as most sockets are idle hosts.
    let config = WebSocketConfig::default()
        .read_buffer_size(2048)
        .write_buffer_size(0)
        .max_write_buffer_size(4 * MAX_MESSAGE);
    let config = config
        .max_message_size(Some(MAX_MESSAGE))
        .max_frame_size(Some(MAX_MESSAGE));
    Some(WebSocketStream::from_raw_socket(io, Role::Server, Some(config)).await)
}

/// Returns false if the peer does not take it.
pub async fn say(socket: &mut Socket, message: &FromServer) -> bool {
    let text = serde_json::to_string(message).expect("messages are plain data");
    matches!(timeout(WRITE_TIME, socket.send(Message::text(text))).await, Ok(Ok(())))
}

pub async fn part(mut socket: Socket, refusal: Option<Refusal>) {
    if let Some(reason) = refusal {
        say(&mut socket, &FromServer::Refused { reason }).await;
    }
    let _ = timeout(WRITE_TIME, socket.close(None)).await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
        let origin = |peer: &str, list: &str| {
            let request = Request::parse(format!("GET / HTTP/1.1\r\nX-Forwarded-For: {list}\r\n\r\n").as_bytes())
                .unwrap()
                .unwrap();
            request
                .origin(peer.parse().unwrap(), &["10.0.0.0/8".parse().unwrap()])
                .ip()
                .to_string()
        };

        assert_eq!(origin("192.0.2.1:1", "192.0.2.9"), "192.0.2.1");
        assert_eq!(origin("10.0.0.1:1", "192.0.2.8, 192.0.2.9"), "192.0.2.9");
        assert_eq!(
            origin("[::ffff:10.0.0.1]:1", "192.0.2.8, 192.0.2.9, 10.0.0.2"),
            "192.0.2.9"
        );

        assert_eq!(origin("10.0.0.1:1", "192.0.2.8, rubbish"), "10.0.0.1");
    }
}
