//! Calls a Lua plugin in a sandbox process, and serves the requests that its manifest allows.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use farhand_actions::{Context, Stop};
use farhand_system::{Program, decode_text};
use serde_json::{Value, json};

use super::discovery::{Libraries, Library};
use super::json_lines::{JsonProcess, ReadError};
use super::manifest::Manifest;
use super::sandbox::{Request, SANDBOX_ARGUMENT, Task};
use crate::FileAccess;

const MAX_SOURCE: usize = 2 << 20;
const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(10);

pub struct LuaPlugin {
    pub manifest: Manifest,
    pub folder: PathBuf,
    pub libraries: Libraries,
}

impl LuaPlugin {
    /// Calls the function `command` of `file`. Without a command, it runs the tests in that file.
    pub fn run(
        &self,
        file: &str,
        command: Option<&str>,
        arguments: Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Stop> {
        let task = Task {
            memory: self.manifest.memory_limit(),
            file: file.to_owned(),
            source: read_source(&self.folder, file)?,
            command: command.map(str::to_owned),
            arguments,
        };

        let allowed_commands = self.manifest.uses.as_slice().into();
        context.within(self.manifest.timeout(), |context| {
            context.sandboxed(allowed_commands, |context| self.serve(&task, context))
        })
    }

    /// Starts a sandbox process for `task`, and answers its requests until it returns or fails.
    fn serve(&self, task: &Task, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut command = Program::itself();
        command.arg(SANDBOX_ARGUMENT).env_clear();

        let (sender, requests) = mpsc::sync_channel(0);
        let process = JsonProcess::start(command, move |request| sender.send(request).is_ok()).map_err(Stop::Failed)?;
        process.input.send(task);

        loop {
            context.check_cancelled()?;
            let received = match requests.recv_timeout(CANCEL_POLL_INTERVAL) {
                Ok(received) => received,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => Err(ReadError::Closed),
            };
            let request = received.map_err(|error| Stop::Failed(process.explain(&error)))?;

            let answer = match request {
                Request::Return(value) => return Ok(value),
                Request::Fail(message) => return Err(Stop::Failed(message)),
                Request::Require(name) => context.attempt(|_| self.load_module(&name))?,
                Request::Call(name, arguments) => context.attempt(|context| context.call(&name, &arguments))?,
            };
            process.input.send(&answer);
        }
    }

    /// The module `a.b` or `a/b` is `b.lua` in the package `a`, or else `a/b.lua` in the plugin. A package's own name
    /// stands for its entry.
    fn load_module(&self, name: &str) -> Result<Value, Stop> {
        let (package, submodule) = match name.split_once(['.', '/']) {
            Some((package, submodule)) => (package, Some(submodule)),
            None => (name, None),
        };

        let own = Library::new(&self.manifest, &self.folder);
        let own_file = own.file_of(Some(name));
        let is_own_file = self.folder.join(&own_file).is_file();
        let (folder, file) = match self.libraries.get(package) {
            Some(library) if !(is_own_file && name.contains('/')) => (&library.folder, library.file_of(submodule)),
            None if !is_own_file && package == self.manifest.id => (&self.folder, own.file_of(submodule)),
            _ => (&self.folder, own_file),
        };
        Ok(json!({"source": read_source(folder, &file)?, "file": file}))
    }
}

/// Reads a file of a plugin. No path or link leads out of its `folder`.
fn read_source(folder: &Path, file: &str) -> Result<String, Stop> {
    let Ok(bytes) = FileAccess::Under(folder.to_owned()).read(file.as_ref(), MAX_SOURCE) else {
        return Err(Stop::Failed(format!(
            "there is no {file} of at most 2 MiB in {}; check the name",
            folder.display()
        )));
    };
    Ok(decode_text(&bytes, file.as_ref())?)
}
