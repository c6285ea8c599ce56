//! Proves that programs which were written against a release still compile.
//!
//! Each file in `listings` uses every public item of one release, as a user's program would. It calls each function
//! with the released signature, builds and matches each struct and enum, implements each trait, and requires each
//! released trait implementation. Nothing here is ever run.
//!
//! If this crate does not compile, a change has broken the released API. Give the item its old path back, as an alias
//! in its crate's `deprecated` module.

#![allow(deprecated, reason = "a listing uses the names that its release had")]
#![allow(
    unused,
    irrefutable_let_patterns,
    clippy::all,
    reason = "the listings are generated, and only compiled"
)]

include!("../listings/8003e0c.rs");
