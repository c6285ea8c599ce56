//! TLS and WebSockets as byte streams, which both the transports and the signaling client build on.

pub mod tls;
pub mod websocket;

use tokio::io::{AsyncRead, AsyncWrite};

/// Any byte stream that a task can own.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}
