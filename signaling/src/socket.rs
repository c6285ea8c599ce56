//! A client's WebSocket, and how the server sends its own messages on it.

use std::time::Duration;

use farhand_protocol::rendezvous::{FromServer, Refusal};
use futures_util::SinkExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// A TCP stream, with or without TLS.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub type Socket = WebSocketStream<Box<dyn Io>>;

/// Sends a message, and returns whether the client has taken it in time.
pub async fn send(socket: &mut Socket, message: &FromServer) -> bool {
    let text = serde_json::to_string(message).expect("messages are plain data");
    let sent = timeout(WRITE_TIMEOUT, socket.send(Message::text(text))).await;
    matches!(sent, Ok(Ok(())))
}

/// Closes the WebSocket, after sending the reason if the client is refused.
pub async fn close(mut socket: Socket, refusal: Option<Refusal>) {
    if let Some(reason) = refusal {
        send(&mut socket, &FromServer::Refused { reason }).await;
    }
    let _ = timeout(WRITE_TIMEOUT, socket.close(None)).await;
}
