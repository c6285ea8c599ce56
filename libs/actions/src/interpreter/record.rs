//! Collects the values of steps in AutoControl's form: an object from `execute: STEP` to the step's value.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::step::Step;
use crate::error::Stop;
use crate::value::budget::MemoryShare;
use crate::value::python::Repr;
use crate::value::size::{check_size, heap_size, json_size, json_size_of_text};

/// The memory that an entry takes besides its key and its value.
const ENTRY_OVERHEAD: usize = 256;

pub struct Record {
    entries: Map<String, Value>,
    /// How often each key has occurred. A step that occurs again gets a number after its key.
    key_counts: HashMap<String, usize>,
    total_size: usize,
    share: MemoryShare,
}

impl Record {
    pub fn new(share: MemoryShare) -> Self {
        Self {
            entries: Map::new(),
            key_counts: HashMap::new(),
            total_size: 0,
            share,
        }
    }

    pub fn add(&mut self, step: &Step, value: &Value) -> Result<(), Stop> {
        self.insert("execute", step, value)
    }

    pub fn add_failure(&mut self, step: &Step, message: &str) -> Result<(), Stop> {
        let value = format!("StepFailed({})", Repr(&message.into()));
        self.insert("execute", step, &value.into())
    }

    pub fn add_dry_run(&mut self, step: &Step) -> Result<(), Stop> {
        self.insert("dry-run", step, &"(not executed)".into())
    }

    fn insert(&mut self, verb: &str, step: &Step, value: &Value) -> Result<(), Stop> {
        let mut key = format!("{verb}: {}", Repr(&step.to_json()));
        let total_size = check_size(self.total_size + json_size_of_text(&key) + json_size(value)?)?;
        self.share.grow(ENTRY_OVERHEAD + 2 * key.len() + heap_size(value))?;
        self.total_size = total_size;

        let count = self.key_counts.entry(key.clone()).or_default();
        *count += 1;
        if *count > 1 {
            key = format!("{key} #{count}");
        }
        self.entries.insert(key, value.clone());
        Ok(())
    }

    /// Returns the record as a value, which is null if it is empty, and the memory that this takes.
    pub fn finish(self) -> (Value, MemoryShare) {
        let value = if self.entries.is_empty() {
            Value::Null
        } else {
            self.entries.into()
        };
        (value, self.share)
    }
}
