//! A desktop with an accessibility bus, on which tests open real GTK dialogs.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Display, Process, wait_until};

/// A display with a window manager, a session bus and an accessibility bus.
pub struct AccessibleDesktop {
    _services: [Process; 3],
    bus: String,
    folder: TempDir,
    pub display: Display,
}

impl AccessibleDesktop {
    pub fn start() -> Self {
        let display = Display::start(1024, 640);
        let folder = TempDir::new().unwrap();
        let bus = format!("unix:path={}/bus", folder.path().display());

        // The configuration names no service folder, so that a dialog cannot start a portal or another daemon.
        let policy = "<policy context='default'><allow send_destination='*'/><allow receive_sender='*'/><allow own='*'/></policy>";
        let config = folder.path().join("bus.conf");
        std::fs::write(
            &config,
            format!("<busconfig><type>session</type><listen>{bus}</listen>{policy}</busconfig>"),
        )
        .unwrap();

        let daemon = Process::start(
            Command::new("dbus-daemon")
                .args(["--print-address", "--config-file"])
                .arg(config),
        );
        daemon.wait_for_output("guid");

        let mut launcher = display.command("/usr/libexec/at-spi-bus-launcher");
        let launcher = Process::start(join_session(&mut launcher, &bus, folder.path()).arg("--launch-immediately"));
        wait_until("the accessibility bus", || {
            display.run("xprop", &["-root", "AT_SPI_BUS"]).contains("unix:")
        });

        Self {
            _services: [display.start_window_manager(), launcher, daemon],
            bus,
            folder,
            display,
        }
    }

    /// Opens a zenity dialog, and waits until its window has the keyboard focus.
    pub fn dialog(&self, title: &str, arguments: &[&str]) -> Process {
        let mut zenity = self.display.command("zenity");
        let dialog = Process::start(
            join_session(&mut zenity, &self.bus, self.folder.path())
                .args(["--title", title])
                .args(arguments),
        );

        wait_until(title, || self.display.active_window_title().starts_with(title));
        dialog
    }
}

/// Makes `command` use the session bus, and keep its files in `folder`.
fn join_session<'c>(command: &'c mut Command, bus: &str, folder: &Path) -> &'c mut Command {
    command
        .env("DBUS_SESSION_BUS_ADDRESS", bus)
        .env("GSETTINGS_BACKEND", "memory")
        .env_remove("NO_AT_BRIDGE");
    command.env("XDG_RUNTIME_DIR", folder).env("HOME", folder)
}
