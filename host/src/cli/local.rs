//! What the subcommands that run plans on this machine share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use farhand_actions::terminal::CANCEL_TIME;
use farhand_actions::{Cancel, MAX_PLAN_BYTES, Registry};
use farhand_cli::Failure;
use farhand_desktop::Desktop;
use farhand_plugins::{Catalog, FileAccess, Packs};
use farhand_system::{Home, ShutdownSignals, read_text};

use crate::access::SessionRegistry;
use crate::automation::{Automation, CallerContext, background};
use crate::state::audit::Audit;
use crate::support::{Console, bad_usage, failed};
use crate::ways_in::{job_commands, plan_servers};

/// The commands that come with the host.
pub fn built_in_commands() -> Registry {
    let mut commands = farhand_plugins::registry();
    background::register(&mut commands);
    job_commands::register(&mut commands);
    plan_servers::register(&mut commands);
    commands
}

/// Sets plans up with the built-in commands and the plugins of `catalog`, or else those of `home`.
pub fn new_automation(
    desktop: Arc<dyn Desktop>,
    home: Option<Home>,
    sessions: Arc<SessionRegistry>,
    catalog: Option<Catalog>,
) -> Arc<Automation> {
    let mut commands = built_in_commands();
    match (catalog, &home) {
        (Some(catalog), _) => commands.provide(Arc::new(catalog)),
        (None, Some(home)) => {
            let catalog = Catalog::new(home, desktop.clone(), &commands);
            commands.provide(Arc::new(catalog));
        }
        (None, None) => commands.provide(Arc::new(Packs::default())),
    }

    let audit = Audit::start(home.clone());
    Automation::new(commands, desktop, home, sessions, audit)
}

/// Sets plans up for a subcommand of this machine's user.
pub fn local_automation(catalog: Option<Catalog>) -> Arc<Automation> {
    let sessions = SessionRegistry::new(Console::new(std::io::stderr()));
    new_automation(farhand_desktop::current(), Home::find().ok(), sessions, catalog)
}

/// The context of this machine's user, whose plans may use any file and the terminal.
pub fn local_caller() -> CallerContext {
    let mut caller = local_automation(None).new_caller(FileAccess::Anywhere);
    caller.has_terminal = true;
    caller
}

pub fn read_plan(path: &Path) -> Result<String, Failure> {
    read_text(path, MAX_PLAN_BYTES).map_err(bad_usage)
}

/// Does `work` on another thread. Ctrl-C sets the cancel flag that `work` is given.
pub async fn run_interruptibly(
    work: impl FnOnce(Cancel) -> Result<(), Failure> + Send + 'static,
) -> Result<(), Failure> {
    let mut signals = ShutdownSignals::catch()?;
    let cancel = Cancel::default();
    let guard = cancel.on_drop();
    let mut work = tokio::task::spawn_blocking(move || work(cancel));
    tokio::select! {
        result = &mut work => return result?,
        () = signals.next() => drop(guard),
    }

    tokio::time::timeout(CANCEL_TIME, work)
        .await
        .map_err(|_| failed("it was cancelled"))??
}

/// Lists the `.json` files in `folder` and below it, sorted by path. It skips hidden files, and follows no link to
/// a folder.
pub fn plans_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut plans = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        }

        let path = entry.path();
        if entry.file_type()?.is_dir() {
            plans.extend(plans_in(&path)?);
        } else if path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
        {
            plans.push(path);
        }
    }

    plans.sort();
    Ok(plans)
}
