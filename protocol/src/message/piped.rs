//! The trait for messages that travel in pipes.

use super::Message;

/// A message type that travels in [pipes](crate::Pipes), in both directions.
pub trait Piped: Message {
    /// How many bytes may have been sent and not yet read, in each direction. It must be at least twice the channel's
    /// largest message.
    const WINDOW: usize;
    /// How many pipes a session may have open. The host closes any further one at once.
    const MAX_PIPES: usize;
}
