//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

/// The old name of [`super::ExistingFile`].
#[deprecated(note = "use `ExistingFile`")]
pub type Holding = super::ExistingFile;

/// The old name of [`super::ConflictPolicy`].
#[deprecated(note = "use `ConflictPolicy`")]
pub type Existing = super::ConflictPolicy;

/// The old name of [`super::FileOutcome`].
#[deprecated(note = "use `FileOutcome`")]
pub type Fate = super::FileOutcome;
