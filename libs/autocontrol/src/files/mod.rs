//! Between a session's transfers and AutoControl's, which go one way, name any path and are never confirmed.

mod downloads;
mod incoming;
mod outgoing;

pub use downloads::Downloads;
pub use incoming::Incoming;
pub use outgoing::{Receipts, fetch, serve};

/// The bytes of a transfer's ID.
const ID: usize = 36;
