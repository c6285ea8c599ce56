//! Plugins: Lua in a sandbox, and any program that speaks MCP. Each runs in a process of its own, so one that crashes
//! or hangs fails its step and nothing else.

mod archive;
mod catalog;
mod inspection;
mod install;
mod lines;
mod lua;
mod manifest;
mod mcp;
mod packs;
mod plugin;
mod python;
mod sandbox;
mod scaffold;
mod sources;

pub use catalog::{Catalog, PluginInfo};
pub use packs::{Attempt, Packs, Workers};
pub use python::register;
pub use sandbox::{SANDBOX_ARGUMENT, serve_sandbox};
pub use scaffold::Language;

/// Tells of a failed operation on a file.
fn cannot(verb: &str, path: &std::path::Path, cause: impl std::fmt::Display) -> String {
    format!(
        "cannot {verb} {} ({cause}); check the path and its permissions",
        path.display()
    )
}

fn cause(stop: farhand_actions::Stop) -> String {
    if let farhand_actions::Stop::Failed(why) = stop {
        why
    } else {
        "it was cancelled".to_owned()
    }
}
