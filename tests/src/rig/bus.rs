//! A private D-Bus session bus.

use std::process::Command;

use tempfile::TempDir;

use super::{Display, Process};

/// A session bus that activates no services by itself.
pub struct Bus {
    pub address: String,
    _daemon: Process,
    _folder: TempDir,
}

impl Bus {
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let config = folder.path().join("bus.conf");
        let socket = folder.path().join("bus");
        let policy = r#"<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>"#;
        let address = format!("unix:path={}", socket.display());
        let text =
            format!(r#"<busconfig><listen>{address}</listen><policy context="default">{policy}</policy></busconfig>"#);
        std::fs::write(&config, text).unwrap();

        let daemon = Process::start(
            Command::new("dbus-daemon")
                .arg("--print-address")
                .arg("--config-file")
                .arg(config),
        );

        daemon.wait_for_output("unix:");
        Self {
            address,
            _daemon: daemon,
            _folder: folder,
        }
    }

    /// A command for a program that uses this bus and `display`.
    pub fn command(&self, display: &Display, words: &[&str]) -> Command {
        let mut command = display.command(words[0]);
        command.args(&words[1..]).env("DBUS_SESSION_BUS_ADDRESS", &self.address);
        command.env("GTK_THEME", "Adwaita:dark").env("NO_AT_BRIDGE", "1");
        command
    }

    /// Starts a program, and waits for it to own `name`.
    pub fn serve(&self, display: &Display, words: &[&str], name: &str) -> Process {
        let process = Process::start(&mut self.command(display, words));
        Process::run(&mut self.command(display, &["gdbus", "wait", "--session", name])).succeeded();
        process
    }
}
