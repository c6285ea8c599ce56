//! Connects to a Farhand host by any transport, pins its key, logs in, and resumes a session that the network broke.
//!
//! The viewer and the plan command `AC_remote_connect` both use this crate. It never prints, prompts or reads the
//! environment: the caller supplies the secrets or a prompt, and gets an [`Error`] to match on.
//!
//! # Order of calls
//!
//! 1. Make a [`Client`] for one target, with the [`KnownHosts`] to check its key against.
//! 2. Say how it may log in. It has no credentials but those that you give it:
//!    [`with_secrets`](Client::with_secrets) for a token or code that you already have,
//!    [`with_prompt`](Client::with_prompt) to ask for what is missing, and
//!    [`with_device`](Client::with_device) to log in as a paired device.
//! 3. Call [`connect`](Client::connect), on a Tokio runtime. It finds the host, checks its key before it uses any
//!    secret, logs in, and pins the key if this was the first time.
//! 4. Send and receive on the session's connection, and close it when you are done.
//!
//! To survive a network failure, call [`connect_resumable`](Client::connect_resumable) in step 3. When the session
//! ends, ask [`Reconnector::may_resume`], and then call [`Reconnector::resume`] for a new session.
//!
//! `examples/monitors.rs` is a whole program that does steps 1 to 4.

#[cfg(feature = "autocontrol")]
mod autocontrol;
mod client;
mod credentials;
mod error;
mod fleet;
mod known_hosts;
mod resume;

#[cfg(feature = "autocontrol")]
pub use autocontrol::AutoControlError;
pub use client::Client;
pub use credentials::{Device, Factor, SecretRequest, Secrets};
pub use error::Error;
pub use fleet::{FleetHosts, FleetLookup};
pub use known_hosts::KnownHosts;
pub use resume::Reconnector;
