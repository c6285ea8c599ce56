//! The command packs, run through the host and the viewer, against real servers in a network namespace.

mod archives;
mod automation_file;
mod background_tasks;
mod confinement;
mod downloads;
mod files;
mod http;
mod imports;
mod mocks;
mod notifications;
mod storage;
mod suites;
mod web;

use std::process::Command;

use serde_json::{Value, json};

use crate::rig::*;

/// Where `web_service.py` listens. The second address is public, but only within the namespace.
const SERVICE: &str = "http://127.0.0.1:8080";
const PUBLIC: &str = "http://93.184.216.34:8080";

/// A prefix that runs a program as the user `daemon`. Root could read any file, and a server that runs as root would
/// try to switch to other users.
const UNPRIVILEGED: [&str; 3] = ["unshare", "--map-user=1", "--map-group=1"];

/// In a table of steps, expects a step to fail with `phrase` in its error.
fn fails(phrase: &str) -> Value {
    json!({"fails": phrase})
}

/// Whether `found` matches `expected`. An object may have more keys than are expected, and `"*"` matches anything.
fn matches_pattern(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => expected
            .iter()
            .all(|(key, wanted)| found.get(key).is_some_and(|value| matches_pattern(value, wanted))),
        (Value::Array(found), Value::Array(expected)) => {
            found.len() == expected.len()
                && found
                    .iter()
                    .zip(expected)
                    .all(|(value, wanted)| matches_pattern(value, wanted))
        }
        _ => expected == "*" || found == expected,
    }
}

/// Runs a table's steps as one plan, and asserts the result of each.
///
/// `table` alternates between a step and its expected result, which is a pattern for [`matches_pattern`] or comes from [`fails`].
#[track_caller]
fn check_table(table: Value, run: impl FnOnce(Value) -> Finished) {
    let (pairs, _) = table.as_array().unwrap().as_chunks::<2>();
    let finished = run(pairs.iter().map(|[step, _]| step.clone()).collect());
    let steps = finished.json()["steps"].as_array().unwrap().clone();
    let steps: Vec<_> = steps
        .iter()
        .filter(|step| !step["path"].as_str().unwrap().contains('.'))
        .collect();
    assert_eq!(steps.len(), pairs.len(), "{finished:?}");

    let mut mismatches = String::new();

    for ([written, expected], step) in pairs.iter().zip(steps) {
        let is_as_expected = match expected["fails"].as_str() {
            Some(phrase) => step["error"].as_str().is_some_and(|error| error.contains(phrase)),
            None => step["status"] == "ok" && matches_pattern(&step["value"], expected),
        };
        if !is_as_expected {
            mismatches += &format!("{written}\n  expected {expected}\n  but {:.900}\n", step.to_string());
        }
    }
    assert!(mismatches.is_empty(), "{mismatches}");
}

impl User {
    /// Runs a table of steps locally. See [`check_table`].
    #[track_caller]
    fn check(&self, table: Value) {
        self.check_with(table, |command| command);
    }

    #[track_caller]
    fn check_with(&self, table: Value, configure: impl FnOnce(&mut Command) -> &mut Command) {
        check_table(table, |plan| {
            self.run_local_plan_with(plan, |command| configure(command.arg("--keep-going")))
        });
    }

    /// Runs a table of steps on `host`.
    #[track_caller]
    fn check_on(&self, host: &Host, table: Value) {
        check_table(table, |plan| self.run_plan(&host.address, plan, &["--keep-going"]));
    }

    #[track_caller]
    fn sh(&self, script: &str) -> String {
        Process::run(Command::new("sh").args(["-ec", script]).current_dir(self.path("")))
            .succeeded()
            .stdout
    }
}

/// A network namespace with servers in it, and a user whose programs run there.
struct ServerNamespace {
    servers: Vec<Process>,
    user: User,
    machine: Machine,
}

impl ServerNamespace {
    fn new() -> Self {
        let machine = Machine::switch();
        machine.sh("ip addr add 93.184.216.34/32 dev lo");
        Self {
            servers: Vec::new(),
            user: User::on(&machine),
            machine,
        }
    }

    /// Starts `web_service.py`, at [`SERVICE`] and [`PUBLIC`].
    fn with_service() -> Self {
        let mut site = Self::new();
        site.create_certificates();
        site.serve_script(8080, "web_service");
        site
    }

    /// Creates the authority `ca.pem`, and signs `server.pem` and `client.pem` with it. Each has its `.key` file.
    fn create_certificates(&self) {
        self.user.sh(
            "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
            $new -subj /CN=authority -keyout ca.key -out ca.pem
            for name in server client; do
                $new -subj /CN=$name -keyout $name.key -out $name.pem -CA ca.pem -CAkey ca.key \
                    -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost,DNS:api.dropboxapi.com,DNS:content.dropboxapi.com,IP:127.0.0.1
            done",
        );
    }

    /// Starts a server in the user's folder, and waits until it listens.
    fn serve(&mut self, port: u16, words: &[&str]) {
        let mut command = self.machine.command(words[0]);
        let mut server = Process::start(
            command
                .args(&words[1..])
                .current_dir(self.user.path(""))
                .env("HOME", self.user.path("")),
        );

        wait_until(words[0], || {
            assert!(server.is_running(), "{words:?} has ended");

            !self.machine.sh(&format!("ss -Hltn sport = {port}")).is_empty()
        });

        self.servers.push(server);
    }

    fn serve_script(&mut self, port: u16, name: &str) {
        self.serve(
            port,
            &[
                python().to_str().unwrap(),
                "-uB",
                &repository_path(&format!("tests/python/{name}.py")),
            ],
        );
    }

    /// Starts a host on this machine, with a new owner and these permissions.
    fn host(&self, allow: &str) -> Host {
        Host::with(User::on(&self.machine), |command| {
            command.args(["--listen", "127.0.0.1:0", "--allow", allow])
        })
    }
}
