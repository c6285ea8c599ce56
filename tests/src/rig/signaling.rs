//! A signaling server, and the real coturn.

use std::process::Command;

use super::{Machine, Process, User, wait_for, wait_until};

pub const TURN_SECRET: &str = "a-secret-for-tests";

pub struct SignalServer {
    pub process: Process,
    pub url: String,
}

impl SignalServer {
    pub fn start(operator: &User, flags: &[&str]) -> Self {
        Self::with(operator.command("signal", &["serve"]).args(flags))
    }

    pub fn with(command: &mut Command) -> Self {
        let process = Process::start(command.env("FARHAND_TURN_SECRET", TURN_SECRET));
        let url = wait_for("the server", || {
            let output = process.stdout();
            let line = output.strip_prefix("Listening:")?.strip_suffix('\n')?;
            Some(line.trim().to_owned())
        });

        Self { process, url }
    }

    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }
}

/// Runs `farhand-turn bundle` with `flags`, and starts coturn with the resulting configuration.
pub fn coturn(machine: &Machine, operator: &User, flags: &[&str]) -> Process {
    let mut bundle = operator.command("turn", &["bundle", "--force", "--out", "bundle"]);
    Process::run(bundle.args(flags).env("FARHAND_TURN_SECRET", TURN_SECRET)).succeeded();

    let mut command = machine.command("turnserver");
    command
        .arg("-c")
        .arg(operator.path("bundle/turnserver.conf"))
        .arg("--pidfile")
        .arg(operator.path("pid"));

    let process = Process::start(command.arg("--db").arg(operator.path("turndb")));
    let is_public = |line: &str| line.contains(":3478") && !line.contains("127.0.0.1") && !line.contains("[::1]");
    wait_until("coturn", || machine.sh("ss -Hlun").lines().any(is_public));
    process
}
