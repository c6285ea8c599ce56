//! A file of rules about who may do what. A running host obeys a change to it even if the change cannot be saved.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_desktop::{Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::lock;

/// How often the host tries again to save.
const RETRY: Duration = Duration::from_secs(1);

type Change<T> = Box<dyn Fn(&mut T) + Send>;

/// The file is read at each use, so that a change by another process counts at once.
pub struct RuleFile<T> {
    store: Store<T>,
    /// The changes that are in force and are not in the file, the oldest first.
    unsaved: Mutex<Vec<Change<T>>>,
}

impl<T: Default + Serialize + DeserializeOwned + Send + Sync + 'static> RuleFile<T> {
    pub fn new(store: Store<T>) -> Arc<Self> {
        Arc::new(Self {
            store,
            unsaved: Mutex::default(),
        })
    }

    /// The rules that are in force.
    pub fn load(&self) -> Result<T, StoreError> {
        let unsaved = lock(&self.unsaved);
        Ok(changed(self.store.load()?, &unsaved))
    }

    /// Saves `change`, after any unsaved ones. If that fails, `change` does not count.
    pub fn save(&self, change: impl FnOnce(&mut T)) -> Result<(), StoreError> {
        let mut unsaved = lock(&self.unsaved);
        self.store.update(|stored| {
            let mut rules = changed(stored, &unsaved);
            change(&mut rules);
            rules
        })?;

        unsaved.clear();
        Ok(())
    }

    /// Puts `change` in force in this process, and saves it. If saving fails, a thread tries again until it succeeds.
    pub fn enforce(self: &Arc<Self>, change: impl Fn(&mut T) + Send + 'static) -> Result<(), StoreError> {
        let Err(error) = self.save(&change) else { return Ok(()) };
        let mut unsaved = lock(&self.unsaved);
        unsaved.push(Box::new(change));
        if unsaved.len() == 1 {
            let file = self.clone();
            std::thread::spawn(move || file.keep_trying());
        }
        Err(error)
    }

    fn keep_trying(&self) {
        while self.save(|_| ()).is_err() {
            std::thread::sleep(RETRY);
        }
        log::info!("the change to {} has been saved", self.store.path().display());
    }
}

fn changed<T: Default>(stored: Option<T>, changes: &[Change<T>]) -> T {
    let mut rules = stored.unwrap_or_default();
    for change in changes {
        change(&mut rules);
    }
    rules
}

/// What the user is told when [`RuleFile::enforce`] has failed to save. `effect` says what holds all the same.
pub fn unsaved_warning(effect: &str, error: &StoreError) -> String {
    format!(
        "{effect} while this host runs, but that is not saved, and a restart would undo it; \
         the host saves it as soon as it can: {error}"
    )
}
