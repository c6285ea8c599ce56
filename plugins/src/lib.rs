//! The commands that plans can use.
//!
//! - [`registry`] holds the built-in commands. Each module that has some adds them in its `register` function.
//! - [`Packs`] provides the commands of Farhand's heavy packs, which are programs of their own.
//! - [`Catalog`] provides those, and the commands of the user's plugins.
//! - [`PlanServices`] makes the resources that a run of a plan needs.

mod api_testka;
mod assistant;
mod deprecated;
mod desktop;
mod environment;
mod external;
mod files;
mod flow;
mod history;
mod http;
mod programs;
mod project;
mod remote;
mod reports;
mod services;
mod testing;
mod variables;

use std::sync::Arc;

#[allow(deprecated)]
pub use deprecated::Workshop;
pub use desktop::symbol_named;
pub use external::{Catalog, Language, Packs, PluginInfo, SANDBOX_ARGUMENT, serve_sandbox};
use farhand_actions::{Registry, Resources};
use farhand_desktop::Desktop;
use farhand_pack::{lock, types};
pub use files::FileAccess;
pub use history::{History, PastRun};
pub use project::create_project;
pub use services::PlanServices;

/// Makes a registry of every built-in command that needs no host around it.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    registry.release_memory_with(farhand_system::release_memory);

    api_testka::register(&mut registry);
    assistant::register(&mut registry);
    desktop::register(&mut registry);
    external::register(&mut registry);
    flow::register(&mut registry);
    history::register(&mut registry);
    programs::register(&mut registry);
    project::register(&mut registry);
    remote::register(&mut registry);
    reports::register(&mut registry);
    testing::register(&mut registry);
    variables::register(&mut registry);
    registry
}

/// Makes the resources that those commands need for one run of a plan. The desktop is not contacted until a step uses it.
pub fn resources(desktop: Arc<dyn Desktop>, files: FileAccess) -> Resources {
    PlanServices::new(desktop, files, None).resources()
}

#[cfg(test)]
mod tests;
