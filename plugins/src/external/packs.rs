//! The packs that are programs of their own, beside this one. They are plugins that Farhand trusts: each says what
//! its commands need, and is told with each call who is calling.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use farhand_actions::{Context, Declaration, Provider, Stop};
use farhand_pack::{Caller, NEEDS};
use farhand_protocol::Permissions;
use serde_json::{Map, Value};

use super::mcp::{Process, Server};
use crate::{PlanServices, lock};

/// How the names of each one's commands begin, and what it is called.
const PACKS: [(&str, &str); 3] = [("FA_", "files"), ("AT_", "http"), (BROWSER, "browser")];
const BROWSER: &str = "WEB_";

type Commands = Arc<BTreeMap<String, Declaration>>;

/// The commands of the packs that ship with Farhand. A pack is not started until a plan names one of its kind.
#[derive(Default)]
pub struct Packs([Mutex<Option<Result<Commands, String>>>; PACKS.len()]);

/// The processes of one caller's packs, which keep its logins, cookies and pages.
#[derive(Default)]
pub struct Workers {
    processes: [Mutex<Option<Arc<Process>>>; PACKS.len()],
    attempts: AtomicU64,
}

/// One attempt at a test, which has a page of its own. The default stands for the rest of the plan.
#[derive(Default)]
pub struct Attempt {
    number: u64,
    has_page: AtomicBool,
}

fn program(index: usize) -> PathBuf {
    let name = format!("farhand-pack-{}{}", PACKS[index].1, std::env::consts::EXE_SUFFIX);
    // On macOS the path may be that of a link.
    let own = std::env::current_exe().unwrap_or_default();
    own.canonicalize().unwrap_or(own).with_file_name(name)
}

impl Packs {
    /// One that did not start is tried again.
    fn commands(&self, index: usize) -> Option<Commands> {
        let mut kept = lock(&self.0[index]);
        let loaded = kept
            .take()
            .filter(Result::is_ok)
            .unwrap_or_else(|| load(index).map_err(super::cause));
        kept.insert(loaded).clone().ok()
    }
}

fn load(index: usize) -> Result<Commands, Stop> {
    let declare = |tool: rmcp::model::Tool| {
        let needs = tool
            .meta
            .as_ref()
            .and_then(|meta| serde_json::from_value(meta.get(NEEDS)?.clone()).ok());
        let name = tool.name.to_string();
        let help = tool.description.unwrap_or_default();
        let schema = tool.input_schema;
        let own = name.clone();
        let whole = Map::clone(&schema);
        let run = move |arguments: &Map<String, Value>, context: &mut Context<'_>| {
            let is_secret = |name: &str| {
                schema
                    .get("properties")
                    .is_some_and(|all| all[name]["x-secret"] == true)
            };
            let secrets = arguments
                .iter()
                .filter(|(name, _)| is_secret(name))
                .filter_map(|(_, value)| value.as_str());
            secrets.for_each(|secret| context.add_secret(secret));
            call(index, &own, arguments, context)
        };

        (
            name.clone(),
            Declaration::new(&name, &help, whole, needs.unwrap_or(Permissions::all()), run),
        )
    };

    // The caller may be within an asynchronous runtime, where no other can be entered.
    let list = move || Server::new(move || Command::new(program(index))).tools(&|| Ok(()));
    let tools = std::thread::Builder::new()
        .spawn(list)?
        .join()
        .map_err(|_| Stop::because("it met a bug in Farhand"))??;
    Ok(Arc::new(tools.into_iter().map(declare).collect()))
}

fn call(index: usize, name: &str, arguments: &Map<String, Value>, context: &mut Context<'_>) -> Result<Value, Stop> {
    let PlanServices {
        files,
        home,
        workers,
        attempt,
        ..
    } = PlanServices::of(context)?;

    let (folder, is_confined) = files.bounds();
    let config = home.map(|home| home.config_file());
    let caller = Caller {
        permissions: context.permissions(),
        folder,
        is_confined,
        config,
        test: attempt.number,
    };

    let meta = Map::from_iter([(Caller::KEY.to_owned(), serde_json::to_value(caller)?)]);
    attempt.has_page.fetch_or(name.starts_with(BROWSER), Ordering::Relaxed);

    let check = || context.check_cancelled();
    workers
        .process(index, &check)?
        .call(name, arguments.clone(), meta, &check)
}

impl Provider for Packs {
    fn find(&self, name: &str) -> Option<Declaration> {
        self.commands(PACKS.iter().position(|(prefix, _)| name.starts_with(prefix))?)?
            .get(name)
            .cloned()
    }

    fn all(&self) -> Vec<Declaration> {
        (0..PACKS.len())
            .filter_map(|index| self.commands(index))
            .flat_map(|it| BTreeMap::clone(&it).into_values())
            .collect()
    }

    fn trouble(&self) -> Option<String> {
        self.0.iter().zip(PACKS).find_map(|(pack, (prefix, name))| {
            let why = lock(pack).clone()?.err()?;
            Some(format!("the {prefix} commands need the pack `{name}`: {why}"))
        })
    }
}

impl Workers {
    fn process(&self, index: usize, check: &dyn Fn() -> Result<(), Stop>) -> Result<Arc<Process>, Stop> {
        let mut kept = lock(&self.processes[index]);
        let start = || Process::start(Command::new(program(index)), check).map(Arc::new);
        let process = kept.take().filter(|it| it.is_sound()).map_or_else(start, Ok)?;
        Ok(kept.insert(process).clone())
    }

    pub fn new_attempt(&self) -> Arc<Attempt> {
        Arc::new(Attempt {
            number: 1 + self.attempts.fetch_add(1, Ordering::Relaxed),
            has_page: false.into(),
        })
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.processes
            .iter()
            .filter_map(|it| lock(it).take())
            .for_each(|process| process.dismiss());
    }
}

impl Attempt {
    pub fn has_page(&self) -> bool {
        self.has_page.load(Ordering::Relaxed)
    }
}
