//! Fleets, with the real server, hosts and viewers. None of them has a token unless a test gives it one.

mod access;
mod administrators;
mod audit;
mod console;
mod enrolment;
mod liar;
mod lies;
mod sign_in;
mod update;

use std::process::Command;

use serde_json::{Value, json};

pub use update::assert_both_packages_update;

use crate::rig::*;

/// A server, and a fleet on it whose administrator is `ada`.
struct Office {
    ada: Person,
    /// The link for colleagues.
    link: String,
    recovery_key: String,
    server: Option<SignalServer>,
    server_flags: Vec<String>,
    operator: User,
    /// The words that run a program on the machine that they all share.
    prefix: Vec<String>,
}

/// The user of a viewer.
struct Person(User);

/// A host that has joined, and may be running.
struct Desk {
    process: Option<Process>,
    id: String,
    owner: User,
}

/// A loopback address that no other test has. A server can restart there without losing its port meanwhile.
fn own_address() -> String {
    format!(
        "127.{}.{}.{}",
        fastrand::u8(1..),
        fastrand::u8(..),
        fastrand::u8(1..255)
    )
}

fn printed(output: &str, label: &str) -> String {
    let line = output.lines().find_map(|line| line.strip_prefix(label));
    line.unwrap_or_else(|| panic!("{label} in {output}")).trim().to_owned()
}

impl Office {
    fn new() -> Self {
        Self::with(Vec::new(), &[], |url| url.to_owned())
    }

    /// Everyone reaches the server by the URL that `route` makes of its own.
    fn with(prefix: Vec<String>, server_flags: &[&str], route: impl FnOnce(&str) -> String) -> Self {
        let operator = User::with_prefix(prefix.clone());
        let listen = format!("{}:19951", own_address());
        let server_flags = [&["--listen", &listen, "--max-per-source", "100000"], server_flags].concat();
        let server = SignalServer::start(&operator, &server_flags);

        let ada = Person(User::with_prefix(prefix.clone()));
        let made = ada.fleet(&["init", "Office", "--as", "ada", "--signal", &route(&server.url)]);
        Self {
            ada,
            link: printed(&made, "Colleagues:").split('\'').nth(1).unwrap().to_owned(),
            recovery_key: printed(&made, "Recovery key:"),
            server: Some(server),
            server_flags: server_flags.into_iter().map(str::to_owned).collect(),
            operator,
            prefix,
        }
    }

    fn url(&self) -> String {
        format!("ws://{}", self.server_flags[1])
    }

    fn kill_server(&mut self) {
        self.server
            .take()
            .unwrap()
            .process
            .signal(rustix::process::Signal::KILL);
    }

    fn start_server(&mut self) {
        let mut command = self.operator.command("signal", &["serve"]);
        self.server = Some(SignalServer::with(command.args(&self.server_flags)));
    }

    fn user(&self) -> User {
        User::with_prefix(self.prefix.clone())
    }

    fn invite(&self, tag: &str) -> String {
        self.ada.fleet(&["invite", "--tag", tag])
    }

    /// Enrols a host, starts it, and waits until it is online.
    fn desk(&self, name: &str, tag: &str) -> Desk {
        let mut desk = Desk::join(self.user(), &self.invite(tag), name);
        desk.start();
        self.wait_for_report(&desk);
        desk
    }

    fn wait_for_report(&self, desk: &Desk) {
        eventually(|| self.listed(desk)["version"].is_string(), true);
    }

    /// What `fleet hosts` says of a host.
    fn listed(&self, desk: &Desk) -> Value {
        let hosts = self.ada.hosts();
        hosts.into_iter().find(|host| host["id"] == desk.id).unwrap_or_default()
    }

    /// Someone who has pinned the fleet, and their key.
    fn colleague(&self) -> (Person, String) {
        let person = Person(self.user());
        let key = person.fleet(&["join", &self.link]);
        (person, key)
    }

    /// A colleague who has a shell on the hosts with this tag.
    fn granted(&self, name: &str, tag: &str) -> Person {
        let (person, key) = self.colleague();
        self.ada
            .fleet(&["grant", &key, "--name", name, "--tag", tag, "--allow", "shell"]);
        person
    }
}

impl Person {
    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.0.command("viewer", &[&["--no-mdns"], arguments].concat());
        command.env_remove("FARHAND_TOKEN");
        command
    }

    fn run(&self, arguments: &[&str]) -> Finished {
        Process::run(&mut self.command(arguments))
    }

    fn try_fleet(&self, arguments: &[&str]) -> Finished {
        self.run(&[&["fleet"], arguments].concat())
    }

    /// Runs a `fleet` command that must succeed, and returns its output.
    #[track_caller]
    fn fleet(&self, arguments: &[&str]) -> String {
        self.try_fleet(arguments).succeeded().stdout.trim().to_owned()
    }

    fn hosts(&self) -> Vec<Value> {
        serde_json::from_str(&self.fleet(&["hosts", "--json"])).unwrap()
    }

    fn host_names(&self) -> Vec<Value> {
        self.hosts().iter().map(|host| host["name"].clone()).collect()
    }

    fn audit(&self) -> Vec<Value> {
        serde_json::from_str(&self.fleet(&["audit", "--since", "1d", "--json"])).unwrap()
    }

    /// Runs `true` on a host.
    fn enter(&self, target: &str) -> Finished {
        self.run(&["exec", target, "--", "true"])
    }

    /// Opens a session that lasts until something ends it.
    fn stay(&self, target: &str) -> Process {
        let session = Process::start(&mut self.command(&["exec", target, "--", "sh", "-c", "echo inside; sleep 600"]));
        session.wait_for_output("inside");
        session
    }
}

impl Desk {
    fn join(owner: User, link: &str, name: &str) -> Self {
        let joined = owner.host_cli(&["join", link, "--name", name]);
        Self {
            process: None,
            id: printed(&joined, "Host ID:").replace(' ', ""),
            owner,
        }
    }

    /// Starts the host, which has no display.
    fn launch(&mut self, variables: &[(&str, &str)]) {
        let flags = ["serve", "--listen", "127.0.0.1:0", "--allow", "plans", "--no-tray"];
        let mut command = self.owner.command("host", &flags);
        command.env_remove("FARHAND_TOKEN").envs(variables.iter().copied());
        self.process = Some(Process::start(&mut command));
        self.process().wait_for_output("Connect:");
    }

    fn start(&mut self) {
        self.launch(&[]);
        self.process().wait_for_output("] reachable by ID");
    }

    fn process(&self) -> &Process {
        self.process.as_ref().unwrap()
    }

    fn address(&self) -> String {
        printed(&self.process().stdout(), "Listening:")
    }
}

/// Asserts that a command was refused, with this phrase in its message. Warnings may come before that.
#[track_caller]
fn assert_refused(finished: &Finished, phrase: &str) {
    assert_eq!(finished.status, Some(3), "{finished:?}");
    assert!(finished.stderr.contains(phrase), "{phrase:?} in {finished:?}");
}

/// Asserts that a session ends, with this phrase in its message.
#[track_caller]
fn assert_ends(mut session: Process, phrase: &str) {
    let finished = session.finish();
    assert_ne!(finished.status, Some(0), "{finished:?}");
    assert!(finished.stderr.contains(phrase), "{phrase:?} in {finished:?}");
}
