//! Runs other programs, and words their failures.

use std::process::Command;

/// The ways in which a task runs a program.
pub trait Run {
    /// Runs it with this program's standard streams, and fails unless it succeeds.
    fn run(&mut self) -> Result<(), String>;

    /// Runs it, and returns what it prints on standard output.
    fn read(&mut self) -> Result<String, String>;

    /// Runs it in place of this program, so that it receives the signals and gives the exit status.
    fn replace_process(&mut self) -> Result<(), String>;
}

impl Run for Command {
    fn run(&mut self) -> Result<(), String> {
        let mut line = self.get_program().display().to_string();
        for argument in self.get_args() {
            line += &format!(" {}", argument.display());
        }

        match self.status() {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => Err(format!("`{line}` ended with {status}")),
            Err(error) => Err(format!("cannot run `{line}`: {error}")),
        }
    }

    fn read(&mut self) -> Result<String, String> {
        let program = self.get_program().display().to_string();
        let output = self
            .output()
            .map_err(|error| format!("cannot run {program}: {error}"))?;

        if !output.status.success() {
            let errors = String::from_utf8_lossy(&output.stderr);
            return Err(format!("{program} failed: {}", errors.trim()));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    #[cfg(unix)]
    fn replace_process(&mut self) -> Result<(), String> {
        Err(std::os::unix::process::CommandExt::exec(self).to_string())
    }

    #[cfg(not(unix))]
    fn replace_process(&mut self) -> Result<(), String> {
        self.run()
    }
}

/// Whether `program` is on the `PATH`.
pub fn is_installed(program: &str) -> bool {
    Command::new(program).arg("--version").output().is_ok()
}
