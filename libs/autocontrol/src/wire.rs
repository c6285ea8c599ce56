//! Packets, on a stream or in a WebSocket.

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

/// The refusal of a wrong secret.
pub const BAD_TOKEN: &str = "bad token";
const HEADER: usize = 7;
/// Over a WebSocket, the peer counts the header towards its limit.
pub const MAX_SENT: usize = MAX_PAYLOAD - HEADER;
const MAX_PAYLOAD: usize = 16 << 20;
/// For any JSON but the clipboard's.
const MAX_JSON: usize = 1 << 20;
/// All that a peer may send before the handshake is over.
const RATION: u64 = 32 << 10;
/// The protocol has no heartbeat, so TCP is asked to notice a peer that has gone, within this time.
const PATIENCE: Duration = Duration::from_secs(30);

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
    fn of(code: u8) -> Option<Self> {
        use Kind::*;
        [Challenge, Response, Welcome, Refusal, Frame, Audio, Input, Clipboard]
            .into_iter()
            .chain([
                FileBegin,
                FileChunk,
                FileEnd,
                Cursor,
                Chat,
                UsbRequest,
                UsbResponse,
                Ping,
            ])
            .find(|&kind| kind as u8 == code)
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

/// It is not `Debug`, as it may hold what is typed or copied.
#[derive(Clone)]
pub struct Packet {
    pub kind: Kind,
    pub payload: Vec<u8>,
}

impl Packet {
    /// `None` for one that is malformed, which the protocol skips.
    pub fn parse<T: DeserializeOwned>(&self) -> Option<T> {
        let fits = self.kind == Kind::Clipboard || self.payload.len() <= MAX_JSON;
        let parsed = fits.then(|| serde_json::from_slice(&self.payload).ok()).flatten();
        if parsed.is_none() {
            log::debug!("a malformed or oversized {:?} packet was skipped", self.kind);
        }
        parsed
    }
}

/// What the secret signs the challenge with.
pub fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// A stream of which only so much is read, until [`Wire::split`].
pub type Rationed = Join<Take<ReadHalf<Box<dyn Io>>>, WriteHalf<Box<dyn Io>>>;

pub fn ration(io: impl Io) -> Rationed {
    let (reader, writer) = tokio::io::split(Box::new(io) as Box<dyn Io>);
    tokio::io::join(reader.take(RATION), writer)
}

pub fn tune(tcp: &TcpStream) -> io::Result<()> {
    let socket = socket2::SockRef::from(tcp);
    socket.set_tcp_keepalive(
        &socket2::TcpKeepalive::new()
            .with_time(PATIENCE / 3)
            .with_interval(PATIENCE / 6),
    )?;

    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(PATIENCE))?;
    tcp.set_nodelay(true)
}

pub fn websocket_config() -> Option<WebSocketConfig> {
    let most = Some(HEADER + MAX_PAYLOAD);
    // The bound on writes is for pongs, which a peer that pings and never reads would pile up.
    let config = WebSocketConfig::default()
        .read_buffer_size(64 << 10)
        .max_write_buffer_size(2 * MAX_PAYLOAD);
    Some(config.max_message_size(most).max_frame_size(most))
}

pub enum Carrier<B, W> {
    Bare(B),
    WebSocket(W),
}

type Socket = Box<WebSocketStream<Rationed>>;
pub type Wire = Carrier<Rationed, Socket>;
pub type Reader = Carrier<ReadHalf<Box<dyn Io>>, SplitStream<Socket>>;
pub type Writer = Carrier<WriteHalf<Box<dyn Io>>, SplitSink<Socket, Message>>;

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
                (Carrier::Bare(reader.into_inner()), Carrier::Bare(writer))
            }
            Self::WebSocket(mut socket) => {
                socket.get_mut().reader_mut().set_limit(u64::MAX);
                let (writer, reader) = socket.split();
                (Carrier::WebSocket(reader), Carrier::WebSocket(writer))
            }
        }
    }
}

impl<B: AsyncRead + Unpin, W: Stream<Item = tungstenite::Result<Message>> + Unpin> Carrier<B, W> {
    /// The error is [`ErrorKind::InvalidData`] if the peer has broken the rules. Not safe to cancel.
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

    /// Reads until the peer hangs up.
    pub async fn drain(&mut self) {
        match self {
            Self::Bare(io) => drop(tokio::io::copy(io, &mut tokio::io::sink()).await),
            Self::WebSocket(socket) => while let Some(Ok(_)) = socket.next().await {},
        }
    }
}

impl<B: AsyncWrite + Unpin, W: Sink<Message, Error = tungstenite::Error> + Unpin> Carrier<B, W> {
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

/// Memory is taken as the bytes come, and not on the header's word.
async fn read(io: &mut (impl AsyncRead + Unpin)) -> io::Result<Packet> {
    let mut header = [0; HEADER];
    io.read_exact(&mut header).await?;

    let [b'A', b'C', code, length @ ..] = header else {
        return Err(invalid("it is not AutoControl's protocol"));
    };

    let kind = Kind::of(code).ok_or_else(|| invalid(format!("a packet of the unknown type {code:#04x}")))?;
    let length = u32::from_be_bytes(length) as usize;
    let mut payload = Vec::new();
    if length > MAX_PAYLOAD {
        return Err(invalid(format!(
            "a packet beyond the limit of {} MiB",
            MAX_PAYLOAD >> 20
        )));
    }

    let is_whole = io.take(length as u64).read_to_end(&mut payload).await? == length;
    if is_whole {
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
