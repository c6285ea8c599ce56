//! Steps' values in AutoControl's form: an object from `execute: STEP` to what the step gave.

use std::collections::HashMap;

use serde_json::{Map, Value};

use crate::plan::Step;
use crate::python::Repr;
use crate::size::{footprint, json_size, weigh_text, within_limit};
use crate::{MemoryShare, Stop};

/// The memory that an entry takes besides its key and its value.
const ENTRY_OVERHEAD: usize = 256;

pub struct Record {
    entries: Map<String, Value>,
    repeats: HashMap<String, usize>,
    weight: usize,
    share: MemoryShare,
}

impl Record {
    pub fn within(share: MemoryShare) -> Self {
        Self {
            entries: Map::new(),
            repeats: HashMap::new(),
            weight: 0,
            share,
        }
    }

    pub fn add(&mut self, step: &Step, value: &Value) -> Result<(), Stop> {
        self.insert("execute", step, value)
    }

    pub fn add_failure(&mut self, step: &Step, why: &str) -> Result<(), Stop> {
        self.insert("execute", step, &format!("StepFailed({})", Repr(&why.into())).into())
    }

    pub fn add_unrun(&mut self, step: &Step) -> Result<(), Stop> {
        self.insert("dry-run", step, &"(not executed)".into())
    }

    fn insert(&mut self, verb: &str, step: &Step, value: &Value) -> Result<(), Stop> {
        let key = format!("{verb}: {}", Repr(&step.to_json()));
        let weight = within_limit(self.weight + weigh_text(&key) + json_size(value)?)?;
        self.share.grow(ENTRY_OVERHEAD + 2 * key.len() + footprint(value))?;
        self.weight = weight;

        let count = *self
            .repeats
            .entry(key.clone())
            .and_modify(|count| *count += 1)
            .or_insert(1);
        self.entries
            .insert(if count > 1 { format!("{key} #{count}") } else { key }, value.clone());
        Ok(())
    }

    /// Its value, which is null if it is empty, and the memory that this takes.
    pub fn finish(self) -> (Value, MemoryShare) {
        (
            if self.entries.is_empty() {
                Value::Null
            } else {
                self.entries.into()
            },
            self.share,
        )
    }
}
