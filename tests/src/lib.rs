//! End-to-end tests. They drive the real binaries against real X servers, all on loopback.
//!
//! A test whose tools are missing fails, and says so; `cargo xtask test` installs them.

#![cfg(test)]

mod admission;
mod errors;
mod hostile;
mod input;
mod plans;
mod rig;
mod screen;
