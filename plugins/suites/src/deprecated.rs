//! Released names that have been replaced. They keep programs compiling; nothing in Farhand uses them.

use crate::run::TestRun;

/// The former name of [`TestRun`].
#[deprecated(note = "use `TestRun`")]
pub type Trial = TestRun;
