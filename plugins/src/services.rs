//! Assembles the resources that the commands of this crate need.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::Resources;
use farhand_desktop::{Desktop, Hotkey};
use farhand_system::Home;
use serde_json::Value;

use crate::desktop::{InputState, Recordings, key_codes, parse_combination};
use crate::environment::Environment;
use crate::external::PackSession;
use crate::files::FileAccess;
use crate::lock;
use crate::remote::{self, RemoteSlot};

/// What one caller's plans work on: a desktop, files, and whatever their steps have left running, such as a recording
/// or a connection to another host.
///
/// That ends when the last clone is dropped, so a plan that is given a clone can go on with what another plan began.
#[derive(Clone)]
pub struct PlanServices {
    environment: Environment,
    recordings: Arc<Recordings>,
    remote: RemoteSlot,
    packs: PackSession,
}

impl PlanServices {
    /// Without a `home` there is no history. The desktop is not contacted until a step uses it.
    pub fn new(desktop: Arc<dyn Desktop>, files: FileAccess, home: Option<Home>) -> Self {
        let environment = Environment {
            desktop,
            files,
            home,
            untrusted_folder: None,
        };
        Self {
            environment,
            recordings: Arc::default(),
            remote: RemoteSlot::default(),
            packs: PackSession::default(),
        }
    }

    /// The resources for one run of a plan.
    pub fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        resources.share(InputState::new(self.environment.desktop.clone()));
        resources.share(self.environment.files.clone());
        resources.share(self.environment.clone());
        resources.share(self.recordings.clone());
        resources.share(self.remote.clone());
        resources.share(self.packs.clone());
        // The commands of other crates can ask for the whole.
        resources.share(self.clone());
        resources
    }

    /// Makes the services for steps that outlast a plan. They share the packs' state, such as the logins to storage,
    /// but no recording and no connection.
    pub fn for_detached_steps(&self) -> Self {
        Self {
            environment: self.environment.clone(),
            recordings: Arc::default(),
            remote: RemoteSlot::default(),
            packs: self.packs.clone(),
        }
    }

    /// Refuses to read plans from `folder`, because callers with fewer permissions can write to it.
    pub fn set_untrusted_folder(&mut self, folder: PathBuf) {
        self.environment.untrusted_folder = Some(folder);
    }

    /// What `AC_remote_viewer_status` would return.
    pub fn viewer_status(&self) -> Value {
        remote::status(lock(&self.remote).as_ref())
    }

    /// Checks the names of the keys in a combination such as `ctrl+alt+k`.
    pub fn check_hotkey(combination: &str) -> Result<(), String> {
        parse_combination(combination)?;
        Ok(())
    }

    /// Registers such a combination as a global hotkey.
    pub fn hotkey(&self, combination: &str) -> Result<Box<dyn Hotkey>, String> {
        let desktop = &*self.environment.desktop;
        let codes = key_codes(desktop, combination)?;
        desktop.hotkey(&codes).map_err(|error| error.to_string())
    }
}
