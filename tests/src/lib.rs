//! End-to-end tests. They drive the real binaries against real X servers and compositors, on loopback or in network namespaces of
//! their own.
//!
//! A test whose tools are missing fails, and says so; `cargo xtask test` installs them.

#![cfg(test)]
// For long plans in `json!`.
#![recursion_limit = "512"]

mod access;
mod admission;
mod autocontrol;
mod automation;
mod browser;
mod clipboard;
mod compat;
mod devices;
mod errors;
mod files;
mod forward;
mod home;
mod hostile;
mod input;
mod internet;
mod keyboard;
mod monitors;
mod multiple_viewers;
mod operations;
mod packaging;
mod packs;
mod plans;
mod platforms;
mod recording;
mod rig;
mod screen;
mod signaling;
mod sound;
mod tray;
mod usb;
mod window;
