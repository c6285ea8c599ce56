//! A program that a test has started.

use std::fs::{self, File};
use std::io::PipeWriter;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::wait_for;

pub struct Process {
    child: Child,
    name: String,
    logs: TempDir,
}

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::with_input(command, "")
    }

    pub fn with_input(command: &mut Command, input: &str) -> Self {
        Self::spawn(command, input, None)
    }

    /// Both its outputs go to `pipe`.
    pub fn with_output(command: &mut Command, pipe: PipeWriter) -> Self {
        Self::spawn(command, "", Some(pipe))
    }

    fn spawn(command: &mut Command, input: &str, pipe: Option<PipeWriter>) -> Self {
        let logs = TempDir::new().unwrap();
        let name = format!("{:?}", command.get_program());
        let path = |name| logs.path().join(name);
        fs::write(path("in"), input).unwrap();
        command.stdin(Stdio::from(File::open(path("in")).unwrap()));
        command
            .stdout(File::create(path("out")).unwrap())
            .stderr(File::create(path("err")).unwrap());

        if let Some(pipe) = pipe {
            command.stdout(pipe.try_clone().unwrap()).stderr(pipe);
        }

        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {name}: {error}; run `cargo xtask test`"));
        Self { child, name, logs }
    }

    fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.logs.path().join(name)).unwrap()).into_owned()
    }

    pub fn stdout(&self) -> String {
        self.log("out")
    }

    pub fn stderr(&self) -> String {
        self.log("err")
    }

    #[track_caller]
    pub fn wait_for_output(&self, text: &str) {
        wait_for(text, || (self.stdout() + &self.stderr()).contains(text).then_some(()));
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        let status = wait_for("a program to end", || self.child.try_wait().unwrap()).code();
        Finished {
            status,
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.is_running() {
            // Politely, so that an X server removes its socket.
            [Signal::CONT, Signal::TERM]
                .into_iter()
                .for_each(|signal| self.signal(signal));

            for _ in 0..500 {
                if self.is_running() {
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
            }

            let _ = (self.child.kill(), self.child.wait());
        }

        if std::thread::panicking() {
            eprintln!("--- {}\n{:.2000}{:.4000}", self.name, self.stdout(), self.stderr());
        } else {
            assert!(
                !self.stderr().contains("panicked"),
                "{} panicked:\n{}",
                self.name,
                self.stderr()
            );
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.status, Some(0), "{self:?}");
        self
    }

    /// Checks for this exit status, and one line that has each of `phrases`.
    #[track_caller]
    pub fn failed(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(
            (self.status, self.stderr.lines().count()),
            (Some(status), 1),
            "{self:?}"
        );

        assert!(
            phrases.iter().all(|phrase| self.stderr.contains(phrase)),
            "{phrases:?} in {self:?}"
        );
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// One field of each step that `--json` printed.
    pub fn steps(&self, field: &str) -> Value {
        self.json()["steps"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| step[field].clone())
            .collect()
    }
}
