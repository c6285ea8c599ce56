//! The machine that a plan runs on, as commands see it.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::{Context, Stop};
use farhand_desktop::Desktop;
use farhand_system::Home;

use crate::files::FileAccess;

/// The desktop and the folders that a plan's commands work on.
#[derive(Clone)]
pub struct Environment {
    pub desktop: Arc<dyn Desktop>,
    pub files: FileAccess,
    pub home: Option<Home>,
    /// No plan is read from this folder, because callers with fewer permissions can write to it.
    pub untrusted_folder: Option<PathBuf>,
}

impl Environment {
    /// The environment of the running plan.
    pub fn of(context: &mut Context<'_>) -> Result<Self, Stop> {
        context.resource().cloned()
    }
}
