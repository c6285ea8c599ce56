//! One module for each parser. Each has a function that runs one input, and one that makes seeds.

pub mod autocontrol;
pub mod connection;
pub mod fleet;
pub mod plans;
pub mod recording;
pub mod screen;
pub mod stun;
pub mod usbip;
