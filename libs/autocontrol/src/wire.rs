//! AutoControl's packets, framed on a byte stream or in a WebSocket.

use std::io::{self, ErrorKind};
use std::time::Duration;

use farhand_protocol::transport::Transport;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use ring::hmac;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Join, ReadHalf, Take, WriteHalf};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};

/// The text with which a host refuses a wrong secret.
pub const BAD_TOKEN: &str = "bad token";
const HEADER_BYTES: usize = 7;
/// The largest payload that is sent. Over a WebSocket, the peer counts the header towards its limit.
pub const MAX_SENT: usize = MAX_PAYLOAD - HEADER_BYTES;
const MAX_PAYLOAD: usize = 16 << 20;
/// The largest JSON payload, except for the clipboard's.
const MAX_JSON: usize = 1 << 20;
/// How much a peer may send before the handshake is over.
const MAX_HANDSHAKE_BYTES: u64 = 32 << 10;
/// The protocol has no heartbeat, so TCP is asked to notice a peer that has gone, within this time.
const DEAD_PEER_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Challenge = 0x01,
    Response = 0x02,
    Welcome = 0x03,
    Refusal = 0x04,
    Frame = 0x10,
    Audio = 0x11,
    Input = 0x20,
    Clipboard = 0x21,
    FileBegin = 0x22,
    FileChunk = 0x23,
    FileEnd = 0x24,
    Cursor = 0x25,
    Chat = 0x26,
    UsbRequest = 0x27,
    UsbResponse = 0x28,
    Ping = 0x30,
}

impl Kind {
    const ALL: [Self; 16] = [
        Self::Challenge,
        Self::Response,
        Self::Welcome,
        Self::Refusal,
        Self::Frame,
        Self::Audio,
        Self::Input,
        Self::Clipboard,
        Self::FileBegin,
        Self::FileChunk,
        Self::FileEnd,
        Self::Cursor,
        Self::Chat,
        Self::UsbRequest,
        Self::UsbResponse,
        Self::Ping,
    ];

    fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&kind| kind as u8 == code)
    }

    pub fn with(self, payload: impl Into<Vec<u8>>) -> Packet {
        Packet {
            kind: self,
            payload: payload.into(),
        }
    }

    pub fn json(self, value: Value) -> Packet {
        self.with(value.to_string())
    }
}

/// A packet. It is not `Debug`, because it may hold what the user types or copies.
#[derive(Clone)]
pub struct Packet {
    pub kind: Kind,
    pub payload: Vec<u8>,
}

impl Packet {
    /// Parses the JSON payload. Returns `None` for a malformed packet, which the protocol skips.
    pub fn parse<T: DeserializeOwned>(&self) -> Option<T> {
        let fits = self.kind == Kind::Clipboard || self.payload.len() <= MAX_JSON;
        let parsed = if fits {
            serde_json::from_slice(&self.payload).ok()
        } else {
            None
        };
        if parsed.is_none() {
            log::debug!("a malformed or oversized {:?} packet was skipped", self.kind);
        }
        parsed
    }
}

/// Returns the HMAC key with which the challenge is signed.
pub fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// A stream from which at most [`MAX_HANDSHAKE_BYTES`] are read, until [`Wire::split`].
pub type LimitedIo = Join<Take<ReadHalf<Box<dyn Io>>>, WriteHalf<Box<dyn Io>>>;

pub fn limit_reads(io: impl Io) -> LimitedIo {
    let (reader, writer) = tokio::io::split(Box::new(io) as Box<dyn Io>);
    tokio::io::join(reader.take(MAX_HANDSHAKE_BYTES), writer)
}

pub fn configure_socket(tcp: &TcpStream) -> io::Result<()> {
    let socket = socket2::SockRef::from(tcp);
    socket.set_tcp_keepalive(
        &socket2::TcpKeepalive::new()
            .with_time(DEAD_PEER_TIMEOUT / 3)
            .with_interval(DEAD_PEER_TIMEOUT / 6),
    )?;

    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(DEAD_PEER_TIMEOUT))?;
    tcp.set_nodelay(true)
}

pub fn websocket_config() -> Option<WebSocketConfig> {
    let limit = Some(HEADER_BYTES + MAX_PAYLOAD);
    // The limit on writes is for pongs, which would pile up if a peer pinged and never read.
    let config = WebSocketConfig::default()
        .read_buffer_size(64 << 10)
        .max_write_buffer_size(2 * MAX_PAYLOAD);
    Some(config.max_message_size(limit).max_frame_size(limit))
}

pub enum Framed<B, W> {
    Bare(B),
    WebSocket(W),
}

type Socket = Box<WebSocketStream<LimitedIo>>;
pub type Wire = Framed<LimitedIo, Socket>;
pub type Reader = Framed<ReadHalf<Box<dyn Io>>, SplitStream<Socket>>;
pub type Writer = Framed<WriteHalf<Box<dyn Io>>, SplitSink<Socket, Message>>;

impl Wire {
    pub fn transport(&self, tls: bool) -> Transport {
        Transport::AutoControl {
            tls,
            websocket: matches!(self, Self::WebSocket(_)),
        }
    }

    pub fn split(self) -> (Reader, Writer) {
        match self {
            Self::Bare(io) => {
                let (reader, writer) = io.into_inner();
                (Framed::Bare(reader.into_inner()), Framed::Bare(writer))
            }
            Self::WebSocket(mut socket) => {
                socket.get_mut().reader_mut().set_limit(u64::MAX);
                let (writer, reader) = socket.split();
                (Framed::WebSocket(reader), Framed::WebSocket(writer))
            }
        }
    }
}

impl<B: AsyncRead + Unpin, W: Stream<Item = tungstenite::Result<Message>> + Unpin> Framed<B, W> {
    /// Receives a packet. The error is [`ErrorKind::InvalidData`] if the peer violates the protocol. Not cancel safe.
    pub async fn recv(&mut self) -> io::Result<Packet> {
        let socket = match self {
            Self::Bare(io) => return read(io).await,
            Self::WebSocket(socket) => socket,
        };
        loop {
            match socket.next().await.transpose().map_err(from_websocket)? {
                Some(Message::Binary(bytes)) => return read(&mut &bytes[..]).await,
                Some(Message::Text(_)) => return Err(invalid("text on the WebSocket")),
                Some(Message::Close(_)) | None => return Err(ErrorKind::UnexpectedEof.into()),
                Some(_) => {}
            }
        }
    }

    /// Reads and discards until the peer disconnects.
    pub async fn drain(&mut self) {
        match self {
            Self::Bare(io) => drop(tokio::io::copy(io, &mut tokio::io::sink()).await),
            Self::WebSocket(socket) => while let Some(Ok(_)) = socket.next().await {},
        }
    }
}

impl<B: AsyncWrite + Unpin, W: Sink<Message, Error = tungstenite::Error> + Unpin> Framed<B, W> {
    pub async fn send(&mut self, Packet { kind, payload }: Packet) -> io::Result<()> {
        let bytes = [
            &[b'A', b'C', kind as u8][..],
            &(payload.len() as u32).to_be_bytes(),
            &payload,
        ]
        .concat();

        match self {
            Self::Bare(io) => {
                io.write_all(&bytes).await?;
                io.flush().await
            }
            Self::WebSocket(socket) => socket.send(Message::binary(bytes)).await.map_err(from_websocket),
        }
    }

    pub async fn close(&mut self) {
        match self {
            Self::Bare(io) => drop(io.shutdown().await),
            Self::WebSocket(socket) => drop(socket.close().await),
        }
    }
}

/// Reads one packet. The buffer grows as bytes arrive, so a header alone cannot make it allocate much.
async fn read(io: &mut (impl AsyncRead + Unpin)) -> io::Result<Packet> {
    let mut header = [0; HEADER_BYTES];
    io.read_exact(&mut header).await?;

    let [b'A', b'C', code, length @ ..] = header else {
        return Err(invalid("it is not AutoControl's protocol"));
    };

    let kind = Kind::from_code(code).ok_or_else(|| invalid(format!("a packet of the unknown type {code:#04x}")))?;
    let length = u32::from_be_bytes(length) as usize;
    let mut payload = Vec::new();
    if length > MAX_PAYLOAD {
        return Err(invalid(format!(
            "a packet beyond the limit of {} MiB",
            MAX_PAYLOAD >> 20
        )));
    }

    let is_complete = io.take(length as u64).read_to_end(&mut payload).await? == length;
    if is_complete {
        Ok(Packet { kind, payload })
    } else {
        Err(ErrorKind::UnexpectedEof.into())
    }
}

pub fn invalid(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what.into())
}

pub fn from_websocket(error: tungstenite::Error) -> io::Error {
    use tungstenite::error::ProtocolError::{HandshakeIncomplete, ResetWithoutClosingHandshake};
    match error {
        tungstenite::Error::Io(error) => error,
        tungstenite::Error::Protocol(HandshakeIncomplete | ResetWithoutClosingHandshake) => {
            ErrorKind::UnexpectedEof.into()
        }
        other => invalid(other.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_response_is_that_of_the_known_vector() {
        let response = hmac::sign(&key("hunter2"), &Vec::from_iter(0..32));
        assert_eq!(
            hex::encode(response),
            "d02bd90acc833a23b104946538a0155a630ad99ff5a86a6a56f9335a9ce7c373"
        );
    }

    #[tokio::test]
    async fn a_bad_header_is_refused_before_its_payload_is_waited_for() {
        for (mut bytes, kind) in [
            (&b"XX\x30\0\0\0\0"[..], ErrorKind::InvalidData),
            (b"AC\x31\0\0\0\0", ErrorKind::InvalidData),
            (b"AC\x10\x01\0\0\x01", ErrorKind::InvalidData),
            (b"AC\x10\x01\0\0\0short", ErrorKind::UnexpectedEof),
        ] {
            assert_eq!(read(&mut bytes).await.err().map(|error| error.kind()), Some(kind));
        }

        assert_eq!(read(&mut &b"AC\x26\0\0\0\x02{}AC"[..]).await.unwrap().payload, b"{}");
    }
}
