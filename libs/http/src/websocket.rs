//! The WebSocket upgrade, and the limits that every Farhand WebSocket has.

use hyper::header::{self, HeaderValue};
use hyper::{Request, Response, StatusCode};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::handshake::server::create_response;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

/// The most bytes in one message.
pub const MAX_MESSAGE: usize = 64 << 10;

/// Returns the settings for either end of a WebSocket. Messages are written at once, and are not gathered in a buffer.
pub fn config(read_buffer_bytes: usize) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(read_buffer_bytes)
        .write_buffer_size(0)
        // This bounds the pongs that would pile up for a peer that pings and never reads.
        .max_write_buffer_size(4 * MAX_MESSAGE)
        .max_message_size(Some(MAX_MESSAGE))
        .max_frame_size(Some(MAX_MESSAGE))
}

/// Returns the request's `Sec-WebSocket-Key`, whatever its other headers say.
pub fn key(request: &Request<()>) -> Option<&[u8]> {
    let key = request.headers().get(header::SEC_WEBSOCKET_KEY)?;
    Some(key.as_bytes())
}

/// Whether the request has all that RFC 6455 asks of an upgrade.
pub fn is_valid_upgrade(request: &Request<()>) -> bool {
    create_response(request).is_ok()
}

/// Makes the response that accepts the upgrade with this key.
pub(crate) fn switching_protocols(key: &[u8]) -> Response<String> {
    let accept = HeaderValue::try_from(derive_accept_key(key)).expect("Base64 is valid in a header");

    let mut response = Response::new(String::new());
    *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;

    let headers = response.headers_mut();
    headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
    headers.insert(header::SEC_WEBSOCKET_ACCEPT, accept);
    response
}
