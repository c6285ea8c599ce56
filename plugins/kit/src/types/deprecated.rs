//! Released names that have been replaced. They keep programs compiling; nothing in Farhand uses them.

#[doc(hidden)]
#[deprecated(note = "use `Integer`")]
pub use super::Integer as Whole;
#[doc(hidden)]
#[deprecated(note = "use `OneOrMany`")]
pub use super::OneOrMany as Several;
#[doc(hidden)]
#[deprecated(note = "use `Similarity`")]
pub use super::Similarity as Likeness;

/// The former name of [`default_true`](super::default_true).
#[deprecated(note = "use `default_true`")]
pub fn yes() -> bool {
    super::default_true()
}
