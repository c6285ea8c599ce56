//! End-to-end tests. They run the real binaries against real X servers and compositors, on loopback or in their own
//! network namespaces. The module `rig` has the fixtures that they share.
//!
//! A test fails with a clear message if a tool that it needs is missing. `cargo xtask test` installs the tools.

#![cfg(test)]
// Long plans in `json!` exceed the default limit.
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
mod fleet;
mod forward;
mod home;
mod hostile;
mod input;
mod internet;
mod keyboard;
mod marks;
mod monitors;
mod multiple_viewers;
mod operations;
mod packaging;
mod packs;
mod plans;
mod platforms;
mod privacy;
mod recording;
mod rig;
mod screen;
mod shared_encoder;
mod signaling;
mod sound;
mod terminal;
mod tray;
mod unattended;
mod usb;
mod window;
