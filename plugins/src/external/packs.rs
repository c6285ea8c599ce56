//! Runs Farhand's own packs, which are programs beside this one.
//!
//! They are plugins that Farhand trusts: each says which permissions its commands need, and is told with each call who
//! is calling.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use farhand_actions::{Context, Declaration, Provider, Stop};
use farhand_pack::{Caller, PERMISSIONS_KEY};
use farhand_protocol::Permissions;
use rmcp::model::Tool;
use serde_json::{Map, Value};

use super::mcp::{CancelCheck, McpProcess, McpServer};
use super::stop_message;
use crate::environment::Environment;
use crate::lock;

struct Pack {
    name: &'static str,
    /// How the names of its commands begin.
    prefix: &'static str,
}

const BROWSER_PREFIX: &str = "WEB_";
const PACKS: [Pack; 3] = [
    Pack {
        name: "files",
        prefix: "FA_",
    },
    Pack {
        name: "http",
        prefix: "AT_",
    },
    Pack {
        name: "browser",
        prefix: BROWSER_PREFIX,
    },
];

impl Pack {
    fn command(&self) -> Command {
        let file_name = format!("farhand-pack-{}{}", self.name, std::env::consts::EXE_SUFFIX);
        // On macOS the path may be that of a link.
        let own_path = std::env::current_exe().unwrap_or_default();
        let own_path = own_path.canonicalize().unwrap_or(own_path);
        Command::new(own_path.with_file_name(file_name))
    }
}

type Commands = Arc<BTreeMap<String, Declaration>>;

/// Provides the commands of the packs that ship with Farhand. A pack is not started until a plan names a command with
/// its prefix.
#[derive(Default)]
pub struct Packs {
    /// For each of [`PACKS`], the result of the last attempt to list its commands.
    loaded: [Mutex<Option<Result<Commands, String>>>; PACKS.len()],
}

impl Packs {
    /// A pack that did not start is tried again.
    fn commands(&self, index: usize) -> Option<Commands> {
        let mut loaded = lock(&self.loaded[index]);
        if let Some(Ok(commands)) = &*loaded {
            return Some(commands.clone());
        }

        let result = list_commands(index).map_err(stop_message);
        *loaded = Some(result.clone());
        result.ok()
    }
}

impl Provider for Packs {
    fn find(&self, name: &str) -> Option<Declaration> {
        let index = PACKS.iter().position(|pack| name.starts_with(pack.prefix))?;
        self.commands(index)?.get(name).cloned()
    }

    fn all(&self) -> Vec<Declaration> {
        let mut all = Vec::new();
        for index in 0..PACKS.len() {
            if let Some(commands) = self.commands(index) {
                all.extend(commands.values().cloned());
            }
        }
        all
    }

    fn trouble(&self) -> Option<String> {
        for (loaded, Pack { name, prefix }) in self.loaded.iter().zip(PACKS) {
            if let Some(Err(message)) = &*lock(loaded) {
                return Some(format!("the {prefix} commands need the pack `{name}`: {message}"));
            }
        }
        None
    }
}

fn list_commands(index: usize) -> Result<Commands, Stop> {
    // This needs a thread, because the caller may be within an asynchronous runtime, where no other can be entered.
    let list_tools = move || McpServer::new(move || PACKS[index].command()).list_tools(&|| Ok(()));
    let thread = std::thread::Builder::new().spawn(list_tools)?;
    let tools = thread.join().map_err(|_| Stop::because("it met a bug in Farhand"))??;

    let commands = tools
        .into_iter()
        .map(|tool| (tool.name.to_string(), declare(index, tool)));
    Ok(Arc::new(commands.collect()))
}

fn declare(index: usize, tool: Tool) -> Declaration {
    let stated_needs = tool.meta.as_ref().and_then(|meta| meta.get(PERMISSIONS_KEY));
    let needs = stated_needs
        .and_then(|needs| serde_json::from_value(needs.clone()).ok())
        .unwrap_or(Permissions::all());
    let help = tool.description.unwrap_or_default();
    let name = tool.name.to_string();
    let schema = tool.input_schema;

    Declaration::new(
        &tool.name,
        &help,
        Map::clone(&schema),
        needs,
        move |arguments, context| {
            let parameters = schema.get("properties").unwrap_or(&Value::Null);
            for (parameter, value) in arguments {
                if parameters[parameter]["x-secret"] == true
                    && let Some(secret) = value.as_str()
                {
                    context.add_secret(secret);
                }
            }
            call(index, &name, arguments, context)
        },
    )
}

fn call(index: usize, name: &str, arguments: &Map<String, Value>, context: &mut Context<'_>) -> Result<Value, Stop> {
    let environment = Environment::of(context)?;
    let session = context.resource::<PackSession>()?.clone();

    let (folder, is_confined) = environment.files.bounds();
    let caller = Caller {
        permissions: context.permissions(),
        folder,
        is_confined,
        config: environment.home.map(|home| home.config_file()),
        test: session.attempt.number,
    };
    let meta = Map::from_iter([(Caller::KEY.to_owned(), serde_json::to_value(caller)?)]);

    if name.starts_with(BROWSER_PREFIX) {
        session.attempt.has_used_browser.store(true, Ordering::Relaxed);
    }

    let check = || context.check_cancelled();
    let process = session.processes.get_or_start(index, &check)?;
    process.call(name, arguments.clone(), meta, &check)
}

/// One caller's use of the packs. Clones share the processes, which keep the caller's logins, cookies and pages.
#[derive(Clone, Default)]
pub struct PackSession {
    processes: Arc<PackProcesses>,
    attempt: Arc<TestAttempt>,
}

/// One attempt at a test, which has a browser page of its own. The default stands for the steps outside any test.
#[derive(Default)]
struct TestAttempt {
    number: u64,
    has_used_browser: AtomicBool,
}

impl PackSession {
    /// Returns a session with the same processes, for a new attempt at a test.
    pub fn for_test_attempt(&self) -> Self {
        let attempt = TestAttempt {
            number: 1 + self.processes.attempt_count.fetch_add(1, Ordering::Relaxed),
            has_used_browser: AtomicBool::new(false),
        };
        Self {
            processes: self.processes.clone(),
            attempt: Arc::new(attempt),
        }
    }

    /// Whether a browser command has run in this attempt, which then has a page.
    pub fn has_used_browser(&self) -> bool {
        self.attempt.has_used_browser.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
struct PackProcesses {
    /// For each of [`PACKS`], its process if it has been started.
    slots: [Mutex<Option<Arc<McpProcess>>>; PACKS.len()],
    attempt_count: AtomicU64,
}

impl PackProcesses {
    fn get_or_start(&self, index: usize, check: CancelCheck<'_>) -> Result<Arc<McpProcess>, Stop> {
        let mut slot = lock(&self.slots[index]);
        let process = match slot.take().filter(|process| process.is_healthy()) {
            Some(process) => process,
            None => Arc::new(McpProcess::start(PACKS[index].command(), check)?),
        };

        *slot = Some(process.clone());
        Ok(process)
    }
}

impl Drop for PackProcesses {
    fn drop(&mut self) {
        for slot in &self.slots {
            if let Some(process) = lock(slot).take() {
                process.shut_down();
            }
        }
    }
}
