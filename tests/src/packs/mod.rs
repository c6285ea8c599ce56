//! The packs, through the host and the viewer, against real servers in a network namespace.

mod archives;
mod automation_file;
mod background_tasks;
mod confinement;
mod downloads;
mod files;
mod http;
mod imports;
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

/// Runs a program as the user `daemon`. As root it could read any file, and a server would want other users to become.
const UNPRIVILEGED: [&str; 3] = ["unshare", "--map-user=1", "--map-group=1"];

/// The expectation that a step fails with this in its cause.
fn fails(phrase: &str) -> Value {
    json!({"fails": phrase})
}

/// An object need have only the keys that are expected, and `"*"` stands for anything.
fn fits(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (Value::Object(found), Value::Object(some)) => some
            .iter()
            .all(|(key, it)| found.get(key).is_some_and(|own| fits(own, it))),
        (Value::Array(found), Value::Array(all)) => {
            found.len() == all.len() && found.iter().zip(all).all(|(a, b)| fits(a, b))
        }
        _ => expected == "*" || found == expected,
    }
}

/// `table` is a step, what is expected of it, the next step, and so on.
#[track_caller]
fn check_by(table: Value, run: impl FnOnce(Value) -> Finished) {
    let (pairs, _) = table.as_array().unwrap().as_chunks::<2>();
    let ran = run(pairs.iter().map(|[step, _]| step.clone()).collect());
    let steps = ran.json()["steps"].as_array().unwrap().clone();
    let steps: Vec<_> = steps
        .iter()
        .filter(|step| !step["path"].as_str().unwrap().contains('.'))
        .collect();
    assert_eq!(steps.len(), pairs.len(), "{ran:?}");

    let is_wrong = |([_, expected], step): &(&[Value; 2], &Value)| match expected["fails"].as_str() {
        Some(phrase) => !step["error"].as_str().is_some_and(|why| why.contains(phrase)),
        None => step["status"] != "ok" || !fits(&step["value"], expected),
    };
    let told = |([written, expected], step): (&[Value; 2], &Value)| {
        format!("{written}\n  expected {expected}\n  but {:.900}\n", step.to_string())
    };
    let wrong: String = pairs.iter().zip(steps).filter(is_wrong).map(told).collect();
    assert!(wrong.is_empty(), "{wrong}");
}

impl User {
    #[track_caller]
    fn check(&self, table: Value) {
        self.check_with(table, |command| command);
    }

    #[track_caller]
    fn check_with(&self, table: Value, arrange: impl FnOnce(&mut Command) -> &mut Command) {
        check_by(table, |plan| {
            self.run_here(plan, |command| arrange(command.arg("--keep-going")))
        });
    }

    #[track_caller]
    fn check_on(&self, host: &Host, table: Value) {
        check_by(table, |plan| self.run_plan(&host.address, plan, &["--keep-going"]));
    }

    #[track_caller]
    fn sh(&self, script: &str) -> String {
        Process::start(Command::new("sh").args(["-ec", script]).current_dir(self.path("")))
            .finish()
            .succeeded()
            .stdout
    }
}

/// A machine with servers on it, and a user there.
struct Site {
    servers: Vec<Process>,
    user: User,
    machine: Machine,
}

impl Site {
    fn new() -> Self {
        let machine = Machine::switch();
        machine.sh("ip addr add 93.184.216.34/32 dev lo");
        Self {
            servers: Vec::new(),
            user: User::on(&machine),
            machine,
        }
    }

    /// With `web_service.py`.
    fn with_service() -> Self {
        let mut site = Self::new();
        site.certify();
        site.serve_script(8080, "web_service");
        site
    }

    /// Makes `ca.pem`, and by it `server.pem` and `client.pem` with their keys.
    fn certify(&self) {
        self.user.sh(
            "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
            $new -subj /CN=authority -keyout ca.key -out ca.pem
            for name in server client; do
                $new -subj /CN=$name -keyout $name.key -out $name.pem -CA ca.pem -CAkey ca.key \
                    -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost,IP:127.0.0.1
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

        wait_for(words[0], || {
            assert!(server.is_running(), "{words:?} has ended");
            (!self.machine.sh(&format!("ss -Hltn sport = {port}")).is_empty()).then_some(())
        });

        self.servers.push(server);
    }

    fn serve_script(&mut self, port: u16, name: &str) {
        self.serve(
            port,
            &[
                python().to_str().unwrap(),
                "-uB",
                &repository(&format!("tests/python/{name}.py")),
            ],
        );
    }

    /// A host there, of another user.
    fn host(&self, allow: &str) -> Host {
        Host::with(User::on(&self.machine), |it| {
            it.args(["--listen", "127.0.0.1:0", "--allow", allow])
        })
    }
}
