//! The commands that plans can use, in packs.

mod desktop;
mod files;
mod flow;
mod types;
mod variables;

use std::sync::Arc;

use farhand_actions::{Registry, Resources};
use farhand_desktop::Desktop;
pub use files::FileAccess;

/// Every command that comes with Farhand.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    variables::register(&mut registry);
    flow::register(&mut registry);
    desktop::register(&mut registry);
    registry
}

/// What those commands need for one run of a plan. The desktop is not contacted until a step uses it.
pub fn resources(desktop: Arc<dyn Desktop>, files: FileAccess) -> Resources {
    let mut resources = Resources::default();
    resources.add(desktop::Workplace::new(desktop));
    resources.add(files);
    resources
}

#[cfg(test)]
mod tests;
