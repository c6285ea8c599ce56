//! The real binaries.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

use super::{Display, Finished, Machine, Process, wait_for};

pub const TOKEN: &str = "a token for tests";

/// Cargo does not build other packages' binaries for a test, so they are brought up to date here, once.
pub static BINARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
    let mut cargo = Command::new(env!("CARGO"));

    // Build scripts watch some of what Cargo sets for a test, and would run again.
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
    {
        cargo.env_remove(name);
    }

    cargo
        .args(["build", "--quiet", "--workspace"])
        .args(folder.ends_with("release").then_some("--release"));

    assert!(cargo.status().unwrap().success());
    folder
});

/// Someone with a home folder of their own, who knows the token.
pub struct User {
    home: TempDir,
    /// What runs a program on their machine.
    prefix: Vec<String>,
    /// What keeps their own mounts in being.
    mounts: Option<Process>,
    /// Where their Farhand is installed.
    binaries: PathBuf,
    suffix: &'static str,
}

impl User {
    pub fn new() -> Self {
        Self {
            home: TempDir::new().unwrap(),
            prefix: Vec::new(),
            mounts: None,
            binaries: BINARIES.clone(),
            suffix: "",
        }
    }

    pub fn with_binaries(binaries: PathBuf) -> Self {
        Self {
            binaries,
            ..Self::new()
        }
    }

    /// `prefix` runs Windows' programs.
    pub fn of_windows(prefix: Vec<String>, binaries: PathBuf) -> Self {
        Self {
            prefix,
            binaries,
            suffix: ".exe",
            ..Self::new()
        }
    }

    pub fn on(machine: &Machine) -> Self {
        Self::behind(machine.prefix())
    }

    pub fn behind(prefix: Vec<String>) -> Self {
        Self { prefix, ..Self::new() }
    }

    /// Their programs find a disk of one megabyte at `folder`.
    pub fn with_small_disk(folder: &str) -> Self {
        let user = Self::new();
        let script = r#"mkdir "$0" && mount -t tmpfs -o size=1m small "$0" && echo ready && exec sleep 3600"#;
        let mut hold = Command::new("unshare");
        let holder = Process::start(
            hold.args(["--map-root-user", "--mount", "sh", "-c", script, folder])
                .current_dir(&user.home),
        );
        holder.wait_for_output("ready");

        let prefix = [
            "nsenter",
            "--user",
            "--preserve-credentials",
            "--mount",
            "--wd",
            "--target",
            &holder.id().to_string(),
        ];

        Self {
            prefix: prefix.map(str::to_owned).into(),
            mounts: Some(holder),
            ..user
        }
    }

    /// A path as the programs of someone with a small disk see it.
    pub fn path_inside(&self, name: &str) -> PathBuf {
        format!("/proc/{}/cwd/{name}", self.mounts.as_ref().unwrap().id()).into()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// Gives this user's host the ID of another, with a key of its own.
    pub fn claim_id(&self, id: &str) {
        let key = format!(r#"{{"version": 1, "id": {id}, "seed": "{}"}}"#, "ab".repeat(32));
        std::fs::write(self.path("host-key.json"), key).unwrap();
    }

    /// One of the binaries, working in the home folder, with no display.
    pub fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut words = self
            .prefix
            .iter()
            .map(PathBuf::from)
            .chain([self.binaries.join(format!("farhand-{program}{}", self.suffix))]);
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .args(arguments)
            .current_dir(&self.home)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap());

        command
            .env("FARHAND_HOME", self.home.path())
            .env("FARHAND_TOKEN", TOKEN)
            .env("LC_ALL", "C.UTF-8");
        command
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> Finished {
        Process::start(&mut self.command(program, arguments)).finish()
    }

    /// Starts a viewer's window.
    pub fn open(&self, display: &Display, arguments: &[&str]) -> Process {
        Process::start(self.command("viewer", arguments).env("DISPLAY", &display.name))
    }

    /// Starts `plan` on the host at `target`, with `--json`.
    pub fn start_plan(&self, target: &str, plan: Value, flags: &[&str]) -> Process {
        std::fs::write(self.path("plan.json"), plan.to_string()).unwrap();
        Process::start(
            self.command("viewer", &["run", target, "plan.json", "--json"])
                .args(flags),
        )
    }

    pub fn run_plan(&self, target: &str, plan: Value, flags: &[&str]) -> Finished {
        self.start_plan(target, plan, flags).finish()
    }

    /// Takes a screenshot as `shot.png`, with this secret.
    pub fn try_secret(&self, target: &str, secret: &str) -> Finished {
        Process::start(
            self.command("viewer", &["screenshot", target, "shot.png"])
                .env("FARHAND_TOKEN", secret),
        )
        .finish()
    }
}

pub struct Host {
    pub process: Process,
    pub address: String,
    pub owner: User,
}

impl Host {
    /// On a free port of the loopback interface.
    pub fn start(display: &Display, flags: &[&str]) -> Self {
        Self::with(User::new(), |command| {
            command
                .args(["--listen", "127.0.0.1:0"])
                .args(flags)
                .env("DISPLAY", &display.name)
        })
    }

    /// With no display.
    pub fn headless(flags: &[&str]) -> Self {
        Self::with(User::new(), |command| {
            command.args(["--listen", "127.0.0.1:0"]).args(flags)
        })
    }

    /// Runs a command of its owner's, and returns what that prints.
    #[track_caller]
    pub fn order(&self, arguments: &[&str]) -> String {
        self.owner.run("host", arguments).succeeded().stdout
    }

    pub fn with(owner: User, arrange: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        Self::of(Process::start(arrange(&mut owner.command("host", &["serve"]))), owner)
    }

    /// Waits for one that has been started.
    pub fn of(process: Process, owner: User) -> Self {
        process.wait_for_output("Connect:");

        let mut host = Self {
            process,
            address: String::new(),
            owner,
        };
        host.address = host.said("Listening:", 0);
        host
    }

    /// Waits for the `index`th line of its output with this label, and returns the value on it.
    pub fn said(&self, label: &str, index: usize) -> String {
        let value = |line: &str| Some(line.strip_prefix(label)?.split('(').next()?.trim().to_owned());
        wait_for(label, || {
            self.process
                .stdout()
                .split_inclusive('\n')
                .filter(|line| line.ends_with('\n'))
                .filter_map(value)
                .nth(index)
        })
    }

    pub fn target(&self, transport: &str) -> String {
        format!("{transport}://{}", self.address)
    }

    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.owner.path("files").join(name)
    }
}
