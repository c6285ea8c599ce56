//! A file of access rules. A running host obeys a change to the rules even if it cannot save the change.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_system::{Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::lock;

/// How often the host tries again to save.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

type Change<T> = Box<dyn Fn(&mut T) + Send>;

/// The file is read at each use, so that a change by another process counts at once.
pub struct RuleFile<T> {
    store: Store<T>,
    /// The changes that apply but are not in the file yet, the oldest first.
    unsaved: Mutex<Vec<Change<T>>>,
}

impl<T: Default + Serialize + DeserializeOwned + Send + Sync + 'static> RuleFile<T> {
    pub fn new(store: Store<T>) -> Arc<Self> {
        Arc::new(Self {
            store,
            unsaved: Mutex::default(),
        })
    }

    /// Returns the rules in the file, with the unsaved changes applied.
    pub fn load(&self) -> Result<T, StoreError> {
        let unsaved = lock(&self.unsaved);
        Ok(apply_changes(self.store.load()?, &unsaved))
    }

    /// Saves `change`, after any unsaved ones. If that fails, `change` has no effect.
    pub fn save(&self, change: impl FnOnce(&mut T)) -> Result<(), StoreError> {
        let mut unsaved = lock(&self.unsaved);
        self.store.update(|stored| {
            let mut rules = apply_changes(stored, &unsaved);
            change(&mut rules);
            rules
        })?;

        unsaved.clear();
        Ok(())
    }

    /// Applies `change` in this process, and saves it. If saving fails, a thread retries until it succeeds.
    pub fn enforce(self: &Arc<Self>, change: impl Fn(&mut T) + Send + 'static) -> Result<(), StoreError> {
        let Err(error) = self.save(&change) else { return Ok(()) };
        let mut unsaved = lock(&self.unsaved);
        unsaved.push(Box::new(change));
        if unsaved.len() == 1 {
            let file = self.clone();
            std::thread::spawn(move || file.retry_saving());
        }
        Err(error)
    }

    fn retry_saving(&self) {
        while self.save(|_| ()).is_err() {
            std::thread::sleep(RETRY_INTERVAL);
        }
        log::info!("the change to {} has been saved", self.store.path().display());
    }
}

fn apply_changes<T: Default>(stored: Option<T>, changes: &[Change<T>]) -> T {
    let mut rules = stored.unwrap_or_default();
    for change in changes {
        change(&mut rules);
    }
    rules
}

/// The warning for the user when [`RuleFile::enforce`] could not save. `effect` says what applies anyway.
pub fn unsaved_warning(effect: &str, error: &StoreError) -> String {
    format!(
        "{effect} while this host runs, but that is not saved, and a restart would undo it; \
         the host saves it as soon as it can: {error}"
    )
}
