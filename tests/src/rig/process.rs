//! Starts programs for a test, collects their output, and stops them.

use std::fs::{self, File};
use std::io::PipeWriter;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{holds_within, wait_for, wait_until};

/// How long a program has to exit after SIGTERM.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// A running program. Dropping it stops the program, and fails the test if the program has panicked.
pub struct Process {
    child: Child,
    name: String,
    logs: TempDir,
}

/// The result of a program that has exited.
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

    /// Runs a program to its end.
    #[track_caller]
    pub fn run(command: &mut Command) -> Finished {
        Self::start(command).finish()
    }

    pub fn with_input(command: &mut Command, input: &str) -> Self {
        Self::spawn(command, input, None)
    }

    /// Starts a program whose standard output and standard error both go to `pipe`.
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
        wait_until(text, || (self.stdout() + &self.stderr()).contains(text));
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

    /// Waits for a program that enforces its own time limits.
    pub fn finish_without_timeout(&mut self) -> Finished {
        self.child.wait().unwrap();
        self.finish()
    }

    /// Waits until the program exits.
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
            // SIGTERM comes first, so that an X server removes its socket.
            self.signal(Signal::CONT);
            self.signal(Signal::TERM);
            holds_within(EXIT_TIMEOUT, || !self.is_running());

            let _ = self.child.kill();
            let _ = self.child.wait();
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

    /// Asserts this exit status, and that standard error is one line that contains each of `phrases`.
    #[track_caller]
    pub fn failed(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{self:?}");
        assert_eq!(self.stderr.lines().count(), 1, "{self:?}");
        assert!(
            phrases.iter().all(|phrase| self.stderr.contains(phrase)),
            "{phrases:?} in {self:?}"
        );

        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// One field of each step that `--json` printed, nested steps included.
    pub fn step_fields(&self, field: &str) -> Value {
        let json = self.json();
        let steps = json["steps"].as_array().unwrap();
        steps.iter().map(|step| step[field].clone()).collect()
    }

    /// The value of each top-level step that `--json` printed, or its error if it failed.
    pub fn step_values(&self) -> Vec<Value> {
        let json = self.json();
        let steps = json["steps"].as_array().unwrap();

        let top_level = steps
            .iter()
            .filter(|step| !step["path"].as_str().unwrap().contains('.'));
        top_level
            .map(|step| step.get("error").unwrap_or(&step["value"]).clone())
            .collect()
    }
}

/// Whether the process with this ID exists, and is not a zombie.
pub fn is_running(id: &str) -> bool {
    let id: u32 = id.trim().parse().unwrap();
    std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z"))
}
