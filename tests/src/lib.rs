//! End-to-end tests. They drive the real binaries against real X servers, on loopback or in network namespaces of
//! their own.
//!
//! A test whose tools are missing fails, and says so; `cargo xtask test` installs them.

#![cfg(test)]

mod admission;
mod devices;
mod errors;
mod hostile;
mod input;
mod internet;
mod plans;
mod rig;
mod screen;
mod signaling;
