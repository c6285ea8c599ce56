//! Fuzz targets for the parsers of what peers and users send.
//!
//! A target takes any bytes, and must neither panic nor hang. `cargo xtask fuzz` runs the targets under libFuzzer. The
//! unit tests run each briefly on seeded mutations, and replay the inputs in `findings/NAME`, each of which once failed.

mod records;
mod targets;
#[cfg(test)]
mod tests;

use targets::{autocontrol, connection, fleet, plans, recording, screen, stun, usbip};

/// One parser, and the inputs that its fuzzing starts from.
pub struct Target {
    /// Its name on the command line, and that of its folder in `findings`.
    pub name: &'static str,
    /// Gives one input to the parser.
    pub run: fn(&[u8]),
    /// Makes valid inputs.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

const fn target(name: &'static str, run: fn(&[u8]), seeds: fn() -> Vec<Vec<u8>>) -> Target {
    Target { name, run, seeds }
}

/// Every target.
pub const TARGETS: [Target; 9] = [
    target("framing", connection::run_framing, connection::framing_seeds),
    target("express", connection::run_express, connection::express_seeds),
    target("screen", screen::run, screen::seeds),
    target("recording", recording::run, recording::seeds),
    target("usbip", usbip::run, usbip::seeds),
    target("autocontrol", autocontrol::run, autocontrol::seeds),
    target("stun", stun::run, stun::seeds),
    target("plans", plans::run, plans::seeds),
    target("fleet", fleet::run, fleet::seeds),
];
