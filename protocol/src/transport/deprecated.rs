//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

/// The old name of [`super::RequestOrigin`].
#[deprecated(note = "use `RequestOrigin`")]
#[doc(hidden)]
pub use super::RequestOrigin as Sender;
