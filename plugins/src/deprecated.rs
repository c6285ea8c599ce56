//! The old names of released items. Nothing in this workspace uses them.

#![allow(missing_docs, reason = "each note names the item to use instead")]

use std::path::PathBuf;

use crate::{Catalog, PlanServices, PluginInfo};

#[deprecated(note = "use `PlanServices`")]
pub type Workshop = PlanServices;

impl PlanServices {
    #[deprecated(note = "use `for_detached_steps`")]
    pub fn successor(&self) -> Self {
        self.for_detached_steps()
    }

    #[deprecated(note = "use `set_untrusted_folder`")]
    pub fn distrust(&mut self, folder: PathBuf) {
        self.set_untrusted_folder(folder);
    }
}

impl Catalog {
    #[deprecated(note = "use `load_for_testing`")]
    pub fn try_out(&mut self, plugin: &str) -> Result<PluginInfo, String> {
        self.load_for_testing(plugin)
    }
}
