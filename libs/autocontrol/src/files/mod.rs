//! Translates between a session's file transfers and AutoControl's, which go one way, may name any path and are never
//! confirmed.

mod downloads;
mod incoming;
mod outgoing;

pub use downloads::Downloads;
pub use incoming::Incoming;
pub use outgoing::{DeliveryCheck, fetch, serve};

/// The length of AutoControl's transfer IDs.
const TRANSFER_ID_BYTES: usize = 36;
