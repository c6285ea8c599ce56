//! A WebSocket as a byte stream, for TLS to run inside.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

use super::{Io, Target};
use crate::rendezvous::FromServer;

const MAX_MESSAGE: usize = 64 << 10;

fn config() -> Option<WebSocketConfig> {
    let config = WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .write_buffer_size(0);
    // The bound on writes is for pongs, which a peer that pings and never reads would pile up.
    Some(
        config
            .max_write_buffer_size(4 * MAX_MESSAGE)
            .max_message_size(Some(MAX_MESSAGE))
            .max_frame_size(Some(MAX_MESSAGE)),
    )
}

/// `location` is the address and the path.
pub async fn open<S: Io>(io: S, location: &str) -> io::Result<WebSocketStream<S>> {
    Ok(client_async_with_config(format!("ws://{location}"), io, config())
        .await
        .map_err(io::Error::other)?
        .0)
}

pub async fn connect<S: Io>(io: S, target: &Target) -> io::Result<ByteStream<S>> {
    open(io, &target.location()).await.map(ByteStream::from)
}

/// The server's end, once the upgrade has been answered.
pub async fn adopt<S: Io>(io: S) -> ByteStream<S> {
    WebSocketStream::from_raw_socket(io, Role::Server, config())
        .await
        .into()
}

pub struct ByteStream<S> {
    socket: WebSocketStream<S>,
    unread: Bytes,
}

impl<S: Io> ByteStream<S> {
    /// The next byte, which stays the next.
    pub async fn peek(&mut self) -> io::Result<Option<u8>> {
        // Even a read of nothing waits for a message.
        let _nothing = self.read(&mut []).await?;
        Ok(self.unread.first().copied())
    }
}

impl<S> From<WebSocketStream<S>> for ByteStream<S> {
    fn from(socket: WebSocketStream<S>) -> Self {
        Self {
            socket,
            unread: Bytes::new(),
        }
    }
}

impl<S: Io> AsyncRead for ByteStream<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match ready!(self.socket.poll_next_unpin(cx))
                .transpose()
                .map_err(io::Error::other)?
            {
                Some(Message::Binary(bytes)) => self.unread = bytes,
                Some(Message::Text(text)) => {
                    // A signaling server may end a call with its reason.
                    let why = match serde_json::from_str(&text) {
                        Ok(FromServer::Refused { reason }) => reason.to_string(),
                        _ => "text arrived on the WebSocket".to_owned(),
                    };
                    return Poll::Ready(Err(io::Error::other(why)));
                }
                Some(Message::Close(_)) | None => break,
                Some(_) => {}
            }
        }

        let length = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl<S: Io> AsyncWrite for ByteStream<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.socket.poll_ready_unpin(cx)).map_err(io::Error::other)?;
        let part = &bytes[..bytes.len().min(MAX_MESSAGE)];
        self.socket
            .start_send_unpin(Message::Binary(Bytes::copy_from_slice(part)))
            .map_err(io::Error::other)?;
        Poll::Ready(Ok(part.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_flush_unpin(cx).map_err(io::Error::other)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_close_unpin(cx).map_err(io::Error::other)
    }
}
