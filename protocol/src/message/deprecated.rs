//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

/// The old name of [`super::ExistingFile`].
#[deprecated(note = "use `ExistingFile`")]
#[doc(hidden)]
pub use super::ExistingFile as Holding;

/// The old name of [`super::ConflictPolicy`].
#[deprecated(note = "use `ConflictPolicy`")]
#[doc(hidden)]
pub use super::ConflictPolicy as Existing;

/// The old name of [`super::FileOutcome`].
#[deprecated(note = "use `FileOutcome`")]
#[doc(hidden)]
pub use super::FileOutcome as Fate;
