//! The HTTP/1.1 server that Farhand's programs share. It is a thin layer over `hyper`.
//!
//! The caller accepts connections, adds TLS if it wants to, and then serves each in one of two ways:
//!
//! - [`serve_connection`] answers any number of requests, which may have bodies. The host's API uses it.
//! - [`receive_request`] reads the head of one request, and gives a [`Responder`] that either answers and closes, or
//!   upgrades to a WebSocket. The host's session port and the signaling server use it.
//!
//! [`response`] builds responses, and [`metrics`] writes Prometheus's text format. Rate limiting is not tied to HTTP, and
//! is in the crate `farhand-limits` (`libs/limits`).
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use farhand_http::{HeadLimits, StatusCode, response, serve_connection};
//!
//! const LIMITS: HeadLimits = HeadLimits {
//!     max_bytes: 64 << 10,
//!     timeout: Some(Duration::from_secs(15)),
//! };
//!
//! async fn serve(tcp: tokio::net::TcpStream) {
//!     let handler = |request: farhand_http::Request<_>| async move {
//!         response::text(StatusCode::OK, format!("You asked for {}.\n", request.uri()))
//!     };
//!     serve_connection(tcp, LIMITS, handler).await;
//! }
//! ```

pub mod metrics;
pub mod response;
mod server;
pub mod websocket;

pub use hyper::body::Incoming;
pub use hyper::{Method, Request, Response, StatusCode, Version, header};
pub use server::{HeadLimits, Responder, receive_request, serve_connection};

/// Returns the first value of the header `name`. A value that is not visible ASCII reads as empty.
pub fn header_text<B>(request: &Request<B>, name: header::HeaderName) -> Option<&str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or_default())
}
