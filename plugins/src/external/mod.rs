//! Plugins: Lua in a sandbox, and any program that speaks MCP. Each runs in a process of its own, so one that crashes
//! or hangs fails its step and nothing else.
//!
//! | Files | Job |
//! |---|---|
//! | `manifest`, `discovery`, `catalog` | Find the plugins in a home, and reload those that change |
//! | `declarations`, `packs`, `python` | Turn plugins, Farhand's own packs and Python packages into commands |
//! | `json_lines`, `mcp`, `lua`, `sandbox` | Talk to a plugin's process |
//! | `sources`, `archive`, `inspection`, `install` | Fetch, check and install plugins |
//! | `scaffold`, `packaging` | Help a plugin's author to start one and to publish it |

mod archive;
mod catalog;
mod declarations;
mod discovery;
mod inspection;
mod install;
mod json_lines;
mod lua;
mod manifest;
mod mcp;
mod packaging;
mod packs;
mod python;
mod sandbox;
mod scaffold;
mod sources;

use std::fmt::Display;
use std::path::Path;

pub use catalog::{Catalog, PluginInfo};
use farhand_actions::Stop;
pub use packs::{PackSession, Packs};
pub use python::register;
pub use sandbox::{SANDBOX_ARGUMENT, serve_sandbox};
pub use scaffold::Language;

/// The message for a failed operation on a file.
fn file_error(verb: &str, path: &Path, cause: impl Display) -> String {
    format!(
        "cannot {verb} {} ({cause}); check the path and its permissions",
        path.display()
    )
}

/// The message of a step's failure, for a caller that is not a plan.
fn stop_message(stop: Stop) -> String {
    match stop {
        Stop::Failed(message) => message,
        _ => "it was cancelled".to_owned(),
    }
}

/// The folder of the plugin at `path`, which is a folder or a single file.
fn plugin_folder(path: &Path) -> &Path {
    if path.is_dir() {
        path
    } else {
        path.parent().unwrap_or(path)
    }
}
