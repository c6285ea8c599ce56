//! What a fleet's hosts, viewers and server share. `docs/reference/fleet.md` describes the model.
//!
//! - A chain of [`Charter`]s names the administrators, who sign a [`Policy`]. A [`Fleet`] is both, verified.
//! - An invitation's key signs each host's [`Membership`]. The host signs its own [`Report`]s and [`audit`] batches.
//! - The server stores and forwards all of those. [`wire`] has its messages, and a [`Connection`] sends them.
//!
//! Only [`Connection`] and [`oidc`] do I/O. Times are seconds since 1970.
//!
//! This crate serves Farhand's own programs, and its Rust API may change in any release. What it stores and sends stays
//! readable.

#![doc(hidden)]
#![allow(missing_docs, reason = "the crate has no public API")]

mod access;
pub mod audit;
mod change;
mod charter;
mod connection;
mod error;
mod fleet;
mod host;
mod link;
pub mod names;
pub mod oidc;
mod policy;
mod sealed;
mod signed;
#[cfg(test)]
mod tests;
pub mod time;
pub mod wire;

pub use access::{Access, Caller, Credential, Denial, SignedIn};
pub use change::Change;
pub use charter::{Administrator, Charter};
pub use connection::Connection;
pub use error::Error;
pub use fleet::{Bundle, Fleet};
pub use host::{Host, HostRecord, Membership, Report, UpdateReport, UpdateState};
pub use link::{Link, Pin};
pub use policy::{Grant, Invitation, Package, Policy, Provider, Rollout, RolloutState, Subject};
pub use sealed::{Keyring, Sealed};
pub use signed::{Digest, Signed, Statement};

/// The version of this release, which hosts report.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// This machine's operating system and processor, as in `linux-x86_64`.
pub fn system() -> String {
    format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH)
}
