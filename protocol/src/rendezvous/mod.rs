//! The client side of the signaling server, through which viewers find a host by its ID.
//!
//! A host keeps a WebSocket open to the server. When a viewer calls, the host opens a second one, and the server joins
//! that to the viewer's. The two ends run their usual TLS inside, so the server is trusted with nothing. It carries the
//! signaling for WebRTC or, if that fails, the session itself.

mod claim;
mod client;
mod deprecated;
mod invitation;
mod url;

pub use claim::{Claim, Enrolment};
pub(crate) use client::{CallServer, CallStream, open_call};
pub use client::{Registration, SignalError, fetch_ice_servers, open_stream};
#[allow(deprecated)]
pub use deprecated::{random_word, ring};
pub use invitation::Invitation;
pub use url::SignalUrl;

pub use crate::signal_message::{Call, FromServer, IceServers, Refusal, TurnServer, TurnStream};

/// Returns 128 random bits in hexadecimal, for use as a nonce, a ticket or a secret.
pub fn random_token() -> String {
    hex::encode(crate::secret::random_bytes::<16>())
}
