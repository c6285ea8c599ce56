//! Commands that start programs. None goes through a shell, so text in an argument stays text.

mod capture;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process;

pub use capture::{PipeReader, capture, last_error_line};
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use farhand_system::Program;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::FileAccess;
use crate::environment::Environment;
use crate::types::{Seconds, Text, default_true};

const START_REMEDY: &str = "check that it is installed and can be run";

pub fn register(registry: &mut Registry) {
    registry.add::<Launch>().add::<LaunchFile>().add::<RunShell>();
}

/// A program and its arguments: a list, or text that is split at spaces outside quotes.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected text, or a list of a program and its arguments")]
enum CommandLine {
    Line(String),
    List(Vec<Text>),
}

/// Builds the process for a parameter that has two names, of which exactly one must be given.
fn command_from(
    first: Option<CommandLine>,
    second: Option<CommandLine>,
    context: &mut Context<'_>,
) -> Result<process::Command, Stop> {
    let words = match first.xor(second) {
        Some(CommandLine::Line(line)) => {
            shlex::split(&line).ok_or_else(|| Stop::because("a quote is not closed; close it"))?
        }
        Some(CommandLine::List(words)) => words.into_iter().map(|word| word.0).collect(),
        None => return Err(Stop::because("give the program to run, and only once")),
    };
    let Some((program, arguments)) = words.split_first() else {
        return Err(Stop::because("no program is named; name one"));
    };

    let mut command = new_command(context, program.as_ref())?;
    command.args(arguments);
    Ok(command)
}

/// Builds a process that shows its windows on the plan's desktop, and starts in the plan's folder.
fn new_command(context: &mut Context<'_>, program: &std::ffi::OsStr) -> Result<process::Command, Stop> {
    let environment = Environment::of(context)?;
    let mut command = process::Command::new(program);
    environment.desktop.invite(&mut command);
    if let FileAccess::From(folder) = environment.files {
        command.current_dir(folder);
    }
    Ok(command)
}

fn launch(command: process::Command) -> Result<Value, Stop> {
    let name = command.get_program().display().to_string();
    Program::launch(command).map_err(|cause| Stop::Failed(format!("cannot start {name} ({cause}); {START_REMEDY}")))?;
    Ok(Value::Null)
}

/// Start a program, and leave it running. There is no shell: for pipes, start `["sh", "-c", …]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Launch {
    shell_command: Option<CommandLine>,
    /// Another name for `shell_command`.
    command: Option<CommandLine>,
}

impl Command for Launch {
    const NAME: &str = "AC_shell_command";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        launch(command_from(self.shell_command, self.command, context)?)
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
        // With a folder in front, a bare name is not looked up on the path.
        let path = PathBuf::from(".").join(self.exe_path);
        launch(new_command(context, path.as_os_str())?)
    }
}

/// Run a program to its end, with no shell. What it has started ends with it. Returns `{returncode, stdout, stderr}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunShell {
    argv: Option<CommandLine>,
    #[serde(default = "Seconds::millis::<60_000>")]
    timeout: Seconds,
    cwd: Option<PathBuf>,
    /// Variables to add to its environment.
    env: Option<BTreeMap<String, Text>>,
    /// Fail unless it exits with 0.
    #[serde(default = "default_true")]
    check: bool,
    #[serde(default = "default_true")]
    capture_output: bool,
    /// Another name for `argv`.
    command: Option<CommandLine>,
}

impl Command for RunShell {
    const NAME: &str = "FA_run_shell";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut command = command_from(self.argv, self.command, context)?;
        for (name, Text(value)) in self.env.unwrap_or_default() {
            command.env(name, value);
        }
        if let Some(folder) = self.cwd {
            let folder = match command.get_current_dir() {
                Some(base) => base.join(folder),
                None => folder,
            };
            command.current_dir(folder);
        }

        let output = context.within(self.timeout.0, |context| {
            capture(command, Vec::new(), START_REMEDY, |duration| context.sleep(duration))
        })?;
        let status = output.status;
        if self.check && status != 0 {
            let cause = last_error_line(&output.stderr);
            return Err(Stop::Failed(format!(
                "it exited with {status} ({cause}); to allow that, set `check` to false"
            )));
        }

        let stdout = self.capture_output.then_some(output.stdout);
        let stderr = self.capture_output.then_some(output.stderr);
        Ok(json!({"returncode": status, "stdout": stdout, "stderr": stderr}))
    }
}
