//! Commands that start programs. None goes through a shell, so text in an argument stays text.

mod capture;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process;

pub use capture::{Collector, capture};
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::Program;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::types::{Seconds, Text, yes};
use crate::{FileAccess, PlanServices};

const REMEDY: &str = "check that it is installed and can be run";

pub fn register(registry: &mut Registry) {
    registry.add::<Launch>().add::<LaunchFile>().add::<RunShell>();
}

/// A program and its arguments: a list, or text that is split at spaces outside quotes.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected text, or a list of a program and its arguments")]
enum Words {
    Line(String),
    List(Vec<Text>),
}

impl Words {
    /// Of a parameter that has two names.
    fn either(first: Option<Self>, second: Option<Self>, context: &mut Context<'_>) -> Result<process::Command, Stop> {
        let words = match first
            .xor(second)
            .ok_or_else(|| Stop::because("give the program to run, and only once"))?
        {
            Self::Line(line) => shlex::split(&line).ok_or_else(|| Stop::because("a quote is not closed; close it"))?,
            Self::List(words) => words.into_iter().map(|word| word.0).collect(),
        };

        let (program, arguments) = words
            .split_first()
            .ok_or_else(|| Stop::because("no program is named; name one"))?;
        let mut command = prepare(context, program.as_ref())?;
        command.args(arguments);
        Ok(command)
    }
}

fn prepare(context: &mut Context<'_>, program: &std::ffi::OsStr) -> Result<process::Command, Stop> {
    let workshop = PlanServices::of(context)?;
    let mut command = process::Command::new(program);
    workshop.desktop.invite(&mut command);
    if let FileAccess::From(folder) = workshop.files {
        command.current_dir(folder);
    }
    Ok(command)
}

fn launch(command: process::Command) -> Result<Value, Stop> {
    let name = command.get_program().display().to_string();
    Program::launch(command).map_err(|cause| Stop::Failed(format!("cannot start {name} ({cause}); {REMEDY}")))?;
    Ok(Value::Null)
}

/// Start a program, and leave it running. There is no shell: for pipes, start `["sh", "-c", …]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Launch {
    shell_command: Option<Words>,
    /// Another name for `shell_command`.
    command: Option<Words>,
}

impl Command for Launch {
    const NAME: &str = "AC_shell_command";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        launch(Words::either(self.shell_command, self.command, context)?)
    }
}

/// Start the program in a file, with no arguments, and leave it running.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LaunchFile {
    exe_path: PathBuf,
}

impl Command for LaunchFile {
    const NAME: &str = "AC_execute_process";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        launch(prepare(context, PathBuf::from(".").join(self.exe_path).as_os_str())?)
    }
}

/// Run a program to its end, with no shell. What it has started ends with it. Returns `{returncode, stdout, stderr}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunShell {
    argv: Option<Words>,
    #[serde(default = "Seconds::millis::<60_000>")]
    timeout: Seconds,
    cwd: Option<PathBuf>,
    /// Variables to add to its environment.
    env: Option<BTreeMap<String, Text>>,
    /// Fail unless it exits with 0.
    #[serde(default = "yes")]
    check: bool,
    #[serde(default = "yes")]
    capture_output: bool,
    /// Another name for `argv`.
    command: Option<Words>,
}

impl Command for RunShell {
    const NAME: &str = "FA_run_shell";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut command = Words::either(self.argv, self.command, context)?;
        command.envs(self.env.into_iter().flatten().map(|(name, value)| (name, value.0)));
        if let Some(folder) = self.cwd {
            command.current_dir(
                command
                    .get_current_dir()
                    .map_or(folder.clone(), |base| base.join(folder)),
            );
        }

        let ended = context.within(self.timeout.0, |context| {
            capture(command, Vec::new(), REMEDY, |it| context.sleep(it))
        })?;
        if self.check && ended.status != 0 {
            let status = ended.status;
            let words = ended.last_words();
            return Err(Stop::Failed(format!(
                "it exited with {status} ({words}); to allow that, set `check` to false"
            )));
        }

        let [stdout, stderr] = [ended.output, ended.errors].map(|text| self.capture_output.then_some(text));
        Ok(json!({"returncode": ended.status, "stdout": stdout, "stderr": stderr}))
    }
}
