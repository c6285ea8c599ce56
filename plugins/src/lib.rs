//! The commands that plans can use, in packs; and the [`Catalog`] of plugins, which add more.

mod assistant;
mod desktop;
mod external;
mod files;
mod flow;
mod history;
mod http;
mod programs;
mod project;
mod remote;
mod reports;
mod types;
mod variables;
mod workshop;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use desktop::symbol_named;
pub use external::{Catalog, Language, PluginInfo, SANDBOX_ARGUMENT, serve_sandbox};
use farhand_actions::{Registry, Resources};
use farhand_desktop::Desktop;
pub use files::FileAccess;
pub use history::{History, PastRun};
pub use project::create_project;
pub use workshop::Workshop;

/// Every command that comes with Farhand and needs no host around it.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    for register in [
        assistant::register,
        desktop::register,
        external::register,
        flow::register,
        history::register,
        programs::register,
        project::register,
        remote::register,
        reports::register,
        variables::register,
    ] {
        register(&mut registry);
    }
    registry
}

/// What those commands need for one run of a plan. The desktop is not contacted until a step uses it.
pub fn resources(desktop: Arc<dyn Desktop>, files: FileAccess) -> Resources {
    Workshop::new(desktop, files, None).resources()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests;
