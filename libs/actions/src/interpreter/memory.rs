//! Lets a command count what it allocates against its plan's memory budget.
//!
//! The engine itself counts arguments, variables and results.

use std::time::Duration;

use serde_json::Value;

use super::Context;
use super::record::Record;
use crate::error::{ErrorKind, Stop};
use crate::value::budget::MemoryShare;
use crate::value::size::heap_size;

impl Context<'_> {
    /// Counts `bytes` until the result is dropped. A command does so for what it holds while it runs other steps.
    pub fn hold(&self, bytes: usize) -> Result<MemoryShare, Stop> {
        self.check_limit(self.shared.budget.sibling_with(bytes))
    }

    /// Counts `bytes` until the current step ends. A command does so before it makes something far larger than its
    /// arguments, since many branches may be doing the same.
    pub fn reserve(&self, bytes: usize) -> Result<(), Stop> {
        self.check_limit(self.step_memory.borrow_mut().grow(bytes))
    }

    /// Waits until few of the host's steps are doing work that briefly takes much memory, such as searching the
    /// screen. The permit lasts until the result is dropped, and the command must run no other step meanwhile.
    pub fn acquire_work_permit(&self) -> Result<impl Sized + use<>, Stop> {
        const POLL_INTERVAL: Duration = Duration::from_millis(5);
        loop {
            match self.shared.registry.budget.try_acquire_work_permit() {
                Some(permit) => return Ok(permit),
                None => self.sleep(POLL_INTERVAL)?,
            }
        }
    }

    /// Sets a variable. If there is no room for it, the failure has the kind [`ErrorKind::LimitExceeded`].
    pub fn set_variable(&mut self, name: &str, value: Value) -> Result<(), Stop> {
        let result = self.variables.set(name, value);
        self.check_limit(result)
    }

    /// Like [`Self::set_variable`], but it copies `value` only if there is room for it.
    pub fn set_variable_to_copy(&mut self, name: &str, value: &Value) -> Result<(), Stop> {
        let result = self.variables.set_to_copy(name, value);
        self.check_limit(result)
    }

    /// Copies the variable of exactly this name. The copy counts until the current step ends.
    pub fn copy_of_variable(&self, name: &str) -> Result<Option<Value>, Stop> {
        match self.variables.get(name) {
            Some(value) => Ok(Some(self.counted_copy(value)?)),
            None => Ok(None),
        }
    }

    pub(super) fn counted_copy(&self, value: &Value) -> Result<Value, Stop> {
        self.reserve(heap_size(value))?;
        Ok(value.clone())
    }

    /// Passes on the result of a check on sizes or memory. If that failed, it notes the kind for the current step.
    pub(super) fn check_limit<T>(&self, result: Result<T, Stop>) -> Result<T, Stop> {
        if result.is_err() {
            self.failure_kind.set(Some(ErrorKind::LimitExceeded));
        }
        result
    }

    pub(super) fn new_record(&self) -> Record {
        Record::new(self.shared.budget.sibling())
    }

    /// Returns the value of `record`, which counts until the current step ends.
    pub(super) fn finish_record(&self, record: Record) -> Value {
        let (value, share) = record.finish();
        self.step_memory.borrow_mut().absorb(share);
        value
    }
}
