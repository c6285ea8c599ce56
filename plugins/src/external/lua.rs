//! Calls a Lua plugin, and does for it what its manifest allows.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use farhand_actions::{Context, Stop};
use farhand_desktop::{Program, decode_text};
use serde_json::{Value, json};

use super::lines::{Break, Lines};
use super::manifest::Manifest;
use super::sandbox::{Request, SANDBOX_ARGUMENT, Task};
use crate::FileAccess;

const MAX_SOURCE: usize = 2 << 20;

pub struct Script {
    pub manifest: Manifest,
    pub folder: PathBuf,
    /// The folders of the packages that it depends on, directly or not, each with its entry.
    pub libraries: BTreeMap<String, (PathBuf, Option<String>)>,
}

/// No link leads out of a plugin's folder.
fn source(folder: &Path, file: &str) -> Result<String, Stop> {
    let bytes = FileAccess::Under(folder.to_owned()).read(file.as_ref(), MAX_SOURCE);
    let missing = |_| {
        Stop::Failed(format!(
            "there is no {file} of at most 2 MiB in {}; check the name",
            folder.display()
        ))
    };

    Ok(decode_text(&bytes.map_err(missing)?, file.as_ref())?)
}

impl Script {
    /// Calls the function `command` of `file`; or without one, runs the tests in it.
    pub fn run(
        &self,
        file: &str,
        command: Option<&str>,
        arguments: Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Stop> {
        let memory = self.manifest.memory();
        let command = command.map(str::to_owned);
        let task = Task {
            memory,
            file: file.to_owned(),
            source: source(&self.folder, file)?,
            command,
            arguments,
        };

        context.within(self.manifest.timeout(), |context| {
            context.sandboxed(self.manifest.uses.as_slice().into(), |context| {
                self.attend(&task, context)
            })
        })
    }

    fn attend(&self, task: &Task, context: &mut Context<'_>) -> Result<Value, Stop> {
        let (deliver, requests) = mpsc::sync_channel(0);
        let mut sandbox = Program::itself();
        sandbox.arg(SANDBOX_ARGUMENT).env_clear();

        let lines = Lines::start(sandbox, move |request| deliver.send(request).is_ok()).map_err(Stop::Failed)?;
        lines.input.send(task);
        loop {
            context.check_cancelled()?;

            let request = match requests.recv_timeout(Duration::from_millis(10)) {
                Err(RecvTimeoutError::Timeout) => continue,
                request => request
                    .unwrap_or(Err(Break::Closed))
                    .map_err(|end| Stop::Failed(lines.explain(&end)))?,
            };

            let answer = match request {
                Request::Return(value) => return Ok(value),
                Request::Fail(why) => return Err(Stop::Failed(why)),
                Request::Require(name) => context.attempt(|_| self.module(&name))?,
                Request::Call(name, arguments) => context.attempt(|context| context.call(&name, &arguments))?,
            };

            lines.input.send(&answer);
        }
    }

    /// `a.b` is `a/b.lua` in the plugin, or `b.lua` in the package `a`. A package's own name is its entry.
    fn module(&self, name: &str) -> Result<Value, Stop> {
        let file = |path: &str| format!("{}.lua", path.replace('.', "/"));
        let (package, rest) = name
            .split_once('.')
            .map_or((name, None), |(package, rest)| (package, Some(rest)));
        let (folder, file) = match self.libraries.get(package) {
            Some((folder, entry)) => (folder, rest.map(file).or(entry.clone()).unwrap_or(file("init"))),
            None => (&self.folder, file(name)),
        };
        Ok(json!({"source": source(folder, &file)?, "file": file}))
    }
}
