//! A WebSocket as a byte stream, for TLS to run inside.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio_tungstenite::tungstenite::handshake::server::{Callback, ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::http::{StatusCode, header};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, accept_hdr_async_with_config, client_async_with_config};

use super::{Io, Target};
use crate::rendezvous::FromServer;

const MAX_MESSAGE: usize = 64 << 10;

fn config() -> Option<WebSocketConfig> {
    let config = WebSocketConfig::default().read_buffer_size(16 << 10).write_buffer_size(0);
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
    Ok(client_async_with_config(format!("ws://{location}"), io, config()).await.map_err(io::Error::other)?.0)
}

pub async fn connect<S: Io>(io: S, target: &Target) -> io::Result<ByteStream<S>> {
    open(io, &target.location()).await.map(ByteStream::from)
}

pub async fn accept<S: Io>(mut io: S) -> io::Result<ByteStream<S>> {
    // The upgrade only borrows the stream, so that whoever came with a browser can be told what this port is.
    if let Err(error) = accept_hdr_async_with_config(&mut io, NoWebPages, config()).await {
        if matches!(error, Error::Protocol(_)) {
            let text = "This is a Farhand host. Connect to it with farhand-viewer.\n";
            let head =
                "HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nConnection: close\r\nContent-Type: text/plain";
            io.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{text}", text.len()).as_bytes()).await?;
            io.shutdown().await?;
        }
        return Err(io::Error::other(error));
    }
    // Nothing was read ahead: the upgrade fails if bytes follow the request.
    let role = tokio_tungstenite::tungstenite::protocol::Role::Server;
    Ok(WebSocketStream::from_raw_socket(io, role, config()).await.into())
}

/// Any web page can open a WebSocket to `localhost`, and could spend the host's guesses. Browsers always name the page.
struct NoWebPages;

impl Callback for NoWebPages {
    fn on_request(self, request: &Request, response: Response) -> Result<Response, ErrorResponse> {
        if !request.headers().contains_key(header::ORIGIN) {
            return Ok(response);
        }
        let mut refusal = ErrorResponse::new(None);
        *refusal.status_mut() = StatusCode::FORBIDDEN;
        Err(refusal)
    }
}

pub struct ByteStream<S> {
    socket: WebSocketStream<S>,
    unread: Bytes,
}

impl<S> From<WebSocketStream<S>> for ByteStream<S> {
    fn from(socket: WebSocketStream<S>) -> Self {
        Self { socket, unread: Bytes::new() }
    }
}

impl<S: Io> AsyncRead for ByteStream<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match ready!(self.socket.poll_next_unpin(cx)).transpose().map_err(io::Error::other)? {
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
        self.socket.start_send_unpin(Message::Binary(Bytes::copy_from_slice(part))).map_err(io::Error::other)?;
        Poll::Ready(Ok(part.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_flush_unpin(cx).map_err(io::Error::other)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_close_unpin(cx).map_err(io::Error::other)
    }
}
