//! The commands that plans can use, in packs; the [`Packs`] that are programs of their own; and the [`Catalog`] of
//! plugins, which add more.

mod api_testka;
mod assistant;
mod deprecated;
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

/// Every command that comes with Farhand and needs no host around it.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    registry.release_memory_with(farhand_desktop::release_memory);
    for register in [
        api_testka::register,
        assistant::register,
        desktop::register,
        external::register,
        flow::register,
        history::register,
        programs::register,
        project::register,
        remote::register,
        reports::register,
        testing::register,
        variables::register,
    ] {
        register(&mut registry);
    }
    registry
}

/// What those commands need for one run of a plan. The desktop is not contacted until a step uses it.
pub fn resources(desktop: Arc<dyn Desktop>, files: FileAccess) -> Resources {
    PlanServices::new(desktop, files, None).resources()
}

#[cfg(test)]
mod tests;
