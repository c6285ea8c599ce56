//! A running `farhand-host serve`.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Display, Process, User, wait_for};

pub struct Host {
    pub process: Process,
    /// The address and port on which it listens.
    pub address: String,
    pub owner: User,
}

impl Host {
    /// Starts a host for `display`, on a free loopback port and with a new owner.
    pub fn start(display: &Display, flags: &[&str]) -> Self {
        Self::start_as(User::new(), display, flags)
    }

    /// Like [`Self::start`], for an owner whose home the test has prepared.
    pub fn start_as(owner: User, display: &Display, flags: &[&str]) -> Self {
        Self::with(owner, |command| {
            command
                .args(["--listen", "127.0.0.1:0"])
                .args(flags)
                .env("DISPLAY", &display.name)
        })
    }

    /// Starts a host that has no display.
    pub fn headless(flags: &[&str]) -> Self {
        Self::with(User::new(), |command| {
            command.args(["--listen", "127.0.0.1:0"]).args(flags)
        })
    }

    /// Starts `farhand-host serve` with the flags and variables that `configure` adds.
    pub fn with(owner: User, configure: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let process = Process::start(configure(&mut owner.command("host", &["serve"])));
        Self::from_process(process, owner)
    }

    /// Waits until a host that the test has started is ready.
    pub fn from_process(process: Process, owner: User) -> Self {
        process.wait_for_output("Connect:");

        let mut host = Self {
            process,
            address: String::new(),
            owner,
        };
        host.address = host.printed("Listening:");
        host
    }

    /// Runs a `farhand-host` subcommand as the owner, and returns its output. It must succeed.
    #[track_caller]
    pub fn cli(&self, arguments: &[&str]) -> String {
        self.owner.host_cli(arguments)
    }

    /// Waits for the first line of the host's output that starts with `label`, and returns the value on it.
    pub fn printed(&self, label: &str) -> String {
        self.printed_nth(label, 0)
    }

    /// Like [`Self::printed`], for a label that the host prints again. `index` counts from zero.
    pub fn printed_nth(&self, label: &str, index: usize) -> String {
        let value = |line: &str| Some(line.strip_prefix(label)?.split('(').next()?.trim().to_owned());

        wait_for(label, || {
            let output = self.process.stdout();
            let whole_lines = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            whole_lines.filter_map(value).nth(index)
        })
    }

    /// The address and port of the REST API.
    pub fn api_address(&self) -> String {
        self.printed("API:").replace("http://", "")
    }

    /// What a viewer names to reach this host over `transport`.
    pub fn target(&self, transport: &str) -> String {
        format!("{transport}://{}", self.address)
    }

    /// A path in the host's files root.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.owner.path("files").join(name)
    }
}
