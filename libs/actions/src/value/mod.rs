//! The JSON values that plans work on: how large they are, where they are kept, and how they are shown.

pub mod budget;
pub mod python;
pub mod secrets;
pub mod size;
pub mod variables;
