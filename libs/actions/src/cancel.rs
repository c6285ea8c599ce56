//! Cancels a plan from another thread.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::lock;

/// A flag that a running plan watches. Clones share it.
#[derive(Clone, Default)]
pub struct Cancel(Arc<Flag>);

#[derive(Default)]
struct Flag {
    is_set: Mutex<bool>,
    changed: Condvar,
}

impl Cancel {
    /// Ends any sleep at once, and lets no further step start.
    pub fn cancel(&self) {
        *lock(&self.0.is_set) = true;
        self.0.changed.notify_all();
    }

    /// Whether [`Self::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.wait(Duration::ZERO)
    }

    /// Returns a guard that cancels the plan when it is dropped.
    pub fn on_drop(&self) -> impl Sized + Send + use<> {
        CancelOnDrop(self.clone())
    }

    /// Waits for at most `duration`, and returns whether the plan has been cancelled.
    pub fn wait(&self, duration: Duration) -> bool {
        let is_set = lock(&self.0.is_set);
        if duration.is_zero() {
            return *is_set;
        }

        let waited = self.0.changed.wait_timeout_while(is_set, duration, |is_set| !*is_set);
        let (is_set, _) = waited.unwrap_or_else(PoisonError::into_inner);
        *is_set
    }
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
