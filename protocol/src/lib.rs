//! What a Farhand host and viewer say to each other, and how it travels.
//!
//! A [`transport`] yields a [`Connection`]: encrypted, but to nobody in particular. The [`handshake`] turns it into a
//! [`Session`], over which the owners of each channel trade the types in [`message`].
//!
//! Framing, keepalive, loss recovery, rate control and the handshake's arithmetic own no socket and read no clock; the transports
//! are thin drivers around them. `docs/protocol.md` describes the wire.

mod connection;
mod deprecated;
mod ending;
mod express;
pub mod handshake;
mod identity;
pub mod lan;
pub mod message;
mod mux;
mod permission;
mod pipe;
mod rate;
pub mod rendezvous;
mod secret;
mod source;
pub mod transport;

pub use connection::{ChannelSender, Connection, SendError};
#[allow(deprecated)]
pub use deprecated::Outlet;
pub use ending::{Ended, Reason, printable};
pub use handshake::Session;
pub use identity::{DeviceId, DeviceKey, HostId, HostIdentity, HostKey};
pub use permission::{Permission, Permissions};
pub use pipe::{Closed, Pipe, Piped, Pipes};
pub use rate::{BitRate, LinkEstimate};
pub use secret::{Secret, SecretKind};
pub use source::{Network, Source};
