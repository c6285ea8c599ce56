//! Names for how a connection travels: its transport, and its route.

use std::fmt;

/// The protocol that a connection travels over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// Frames in TLS.
    Tls,
    /// Frames in TLS, inside a WebSocket.
    Ws,
    /// Frames in TLS, inside a WebSocket that is itself in TLS.
    Wss,
    /// WebRTC, signaled through the host's TCP port.
    WebRtc,
    /// AutoControl's protocol, which only a [`bridge`](crate::transport::bridge) speaks. A target may name fewer layers
    /// than its host turns out to have.
    AutoControl {
        /// Whether the protocol runs in TLS.
        tls: bool,
        /// Whether the protocol runs in a WebSocket.
        websocket: bool,
    },
}

impl fmt::Display for Transport {
    /// Shows the transport's URL scheme.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tls => "tls",
            Self::Ws => "ws",
            Self::Wss => "wss",
            Self::WebRtc => "webrtc",
            Self::AutoControl { tls, websocket } => match (tls, websocket) {
                (false, false) => "autocontrol",
                (true, false) => "autocontrol+tls",
                (false, true) => "autocontrol+ws",
                (true, true) => "autocontrol+wss",
            },
        })
    }
}

/// Whether a connection is direct or relayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Directly from one end to the other.
    Direct,
    /// Through a TURN server.
    Turn,
    /// Through the signaling server.
    Relay,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Direct => "direct",
            Self::Turn => "TURN",
            Self::Relay => "relay",
        })
    }
}
