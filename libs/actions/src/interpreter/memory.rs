//! How a command counts what it makes against its plan's memory. The engine counts arguments, variables and results.

use std::time::Duration;

use serde_json::Value;

use super::Context;
use crate::record::Record;
use crate::size::footprint;
use crate::{MemoryShare, Stop};

impl Context<'_> {
    /// Counts `bytes` against the plan's memory. A command does so for what it holds while it runs other steps.
    pub fn hold(&self, bytes: usize) -> Result<MemoryShare, Stop> {
        self.shared.budget.another(bytes)
    }

    /// Counts `bytes` until the present step ends. A command does so before it makes something far larger than its
    /// arguments, since many branches may be doing the same.
    pub fn reserve(&self, bytes: usize) -> Result<(), Stop> {
        self.step_memory.borrow_mut().grow(bytes)
    }

    /// Waits until few of the host's steps are doing work that takes much memory for a moment, such as searching the
    /// screen. The turn lasts until the result is dropped, and no other step may run within it.
    pub fn acquire_work_permit(&self) -> Result<impl Sized + use<>, Stop> {
        const PAUSE: Duration = Duration::from_millis(5);
        loop {
            match self.shared.registry.budget.try_take_turn() {
                Some(turn) => return Ok(turn),
                None => self.sleep(PAUSE)?,
            }
        }
    }

    /// A copy of the variable of exactly this name, which counts until the present step ends.
    pub fn copy_of_variable(&self, name: &str) -> Result<Option<Value>, Stop> {
        self.variables.get(name).map(|value| self.copy_of(value)).transpose()
    }

    pub(super) fn copy_of(&self, value: &Value) -> Result<Value, Stop> {
        self.reserve(footprint(value))?;
        Ok(value.clone())
    }

    pub(super) fn new_record(&self) -> Record {
        Record::within(self.shared.budget.sibling())
    }

    /// The value of `record`, which counts until the present step ends.
    pub(super) fn keep_record(&self, record: Record) -> Value {
        let (value, share) = record.finish();
        self.step_memory.borrow_mut().absorb(share);
        value
    }
}
