//! The browser viewer, in a real Chromium against the real host. Chromium is slow to start, so each test covers much.

mod chromium;
mod clipboard;
mod desktop;
mod login;
mod outage;
mod panels;
mod phone;
mod web_security;

use std::process::Command;

use chromium::Chromium;

use serde_json::json;

use crate::rig::*;

/// An odd size, which leaves a laptop's page room for the toolbar above it.
const SCREEN: (i16, i16, u16, u16) = (0, 0, 641, 401);
/// It would run, or at least vanish, if it were taken for HTML.
const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// A browser and a host on one machine, whose network leads nowhere. Chromium has no WebRTC with none at all.
struct Visit {
    browser: Chromium,
    host: Host,
    far: Display,
    machine: Machine,
    _switch: Machine,
}

impl Visit {
    /// `scale` is that of the browser's desktop.
    fn new(scale: f64, pulse: Option<&Pulse>, arrange: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let switch = Machine::switch();
        let machine = switch.plug("192.0.2.1/24");
        let far = Display::start(SCREEN.2, SCREEN.3);
        far.paint_photo(SCREEN, 7);

        let host = Host::with(User::on(&machine), |it| arrange(it.env("DISPLAY", &far.name)));
        let size = [1000.0, 640.0].map(|side| (side * scale) as u16);
        Self {
            browser: Chromium::start(&machine, size.into(), scale, pulse),
            host,
            far,
            machine,
            _switch: switch,
        }
    }

    /// Connects with the token.
    fn enter(&self) {
        self.browser
            .open(&format!("{}#token={TOKEN}", self.host.said("Browser:", 0)));
        self.browser.click("#connect");
        self.browser.wait_for_picture();
    }
}

/// Covers the screen with `xev`, which prints the keys and buttons that it gets.
fn watch_events(far: &Display) -> Process {
    let size = format!("{}x{}+0+0", SCREEN.2, SCREEN.3);
    let events = Process::start(far.command("stdbuf").args(["-oL", "xev", "-geometry", &size]));
    events.wait_for_output("Expose event");
    events
}
