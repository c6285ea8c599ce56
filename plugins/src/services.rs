//! What commands work on.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use farhand_actions::{Context, Resources, Stop};
use farhand_desktop::{Desktop, Home, Hotkey, Recorder};
use serde_json::Value;

use crate::desktop::{Filming, Workplace, key_codes};
use crate::external::{Attempt, Workers};
use crate::{FileAccess, lock, remote};

/// A desktop and files, and what steps have left going on there: a recording, or a connection to another host. That
/// ends when the last clone is dropped, so plans that are given clones can go on with what another began.
#[derive(Clone)]
pub struct PlanServices {
    pub(crate) desktop: Arc<dyn Desktop>,
    pub(crate) files: FileAccess,
    pub(crate) home: Option<Home>,
    pub(crate) ongoing: Arc<Ongoing>,
    pub(crate) untrusted: Option<PathBuf>,
    pub(crate) workers: Arc<Workers>,
    pub(crate) attempt: Arc<Attempt>,
}

#[derive(Default)]
pub(crate) struct Ongoing {
    pub recorder: Mutex<Option<Box<dyn Recorder>>>,
    pub filming: Mutex<Option<Filming>>,
    pub link: Mutex<Option<remote::Link>>,
}

impl PlanServices {
    /// Without a `home` there is no history. The desktop is not contacted until a step uses it.
    pub fn new(desktop: Arc<dyn Desktop>, files: FileAccess, home: Option<Home>) -> Self {
        Self {
            desktop,
            files,
            home,
            ongoing: Arc::default(),
            untrusted: None,
            workers: Arc::default(),
            attempt: Arc::default(),
        }
    }

    /// For steps that outlast a plan. It keeps only what the packs know, such as the logins to storage.
    pub fn for_detached_steps(&self) -> Self {
        Self {
            ongoing: Arc::default(),
            attempt: Arc::default(),
            ..self.clone()
        }
    }

    /// From now on no plan is taken from a file in `folder`, as others can write there who may do less.
    pub fn set_untrusted_folder(&mut self, folder: PathBuf) {
        self.untrusted = Some(folder);
    }

    /// What the commands need for one run of a plan.
    pub fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        resources.share(Workplace::new(self.desktop.clone()));
        resources.share(self.files.clone());
        resources.share(self.clone());
        resources
    }

    /// What `AC_remote_viewer_status` would return.
    pub fn viewer_status(&self) -> Value {
        remote::status(lock(&self.ongoing.link).as_ref())
    }

    /// Checks the names in a combination such as `ctrl+alt+k`.
    pub fn check_hotkey(combination: &str) -> Result<(), String> {
        crate::desktop::keys_of(combination).map(drop)
    }

    /// Claims such a combination.
    pub fn hotkey(&self, combination: &str) -> Result<Box<dyn Hotkey>, String> {
        self.desktop
            .hotkey(&key_codes(&*self.desktop, combination)?)
            .map_err(|error| error.to_string())
    }

    pub(crate) fn of(context: &mut Context<'_>) -> Result<Self, Stop> {
        context.resource().cloned()
    }
}
