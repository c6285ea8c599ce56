//! A plan's variables.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use rpds::HashTrieMapSync;
use serde_json::{Map, Value};

use super::budget::MemoryShare;
use super::size::{heap_size, json_size, json_size_of_text};
use crate::error::Stop;

/// The largest JSON size of all variables together. With this limit, an outcome always fits in a message.
const MAX_TOTAL_SIZE: usize = 24 << 20;
/// The memory that a variable takes besides its name and its value.
const VARIABLE_OVERHEAD: usize = 320;

/// One flat scope of named JSON values.
#[derive(Debug, Default)]
pub struct Variables {
    /// Copies share the entries that neither has changed, so a branch costs the same however many variables there are.
    entries: HashTrieMapSync<String, Entry>,
    next_position: u64,
    total_size: usize,
    /// In a branch, the names that have been set since it began.
    changed: Option<HashSet<String>>,
    budget: MemoryShare,
}

#[derive(Debug)]
struct Entry {
    /// Orders the variables by when they were first set.
    position: u64,
    stored: Arc<StoredValue>,
}

/// A variable's value, which counts against the plan's budget for as long as any branch has it.
#[derive(Debug)]
pub(crate) struct StoredValue {
    value: Value,
    /// The JSON size of the value and the name.
    size: usize,
    _share: MemoryShare,
}

impl Variables {
    pub(crate) fn new(budget: MemoryShare) -> Self {
        Self {
            entries: HashTrieMapSync::default(),
            next_position: 0,
            total_size: 0,
            changed: None,
            budget,
        }
    }

    /// The value of the variable of exactly this name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.entries.get(name).map(|entry| &entry.stored.value)
    }

    /// Follows `user.tags.0` or `user.tags[0]` through objects and lists, from the longest name that is a variable.
    pub fn lookup(&self, path: &str) -> Option<&Value> {
        if path.contains('[') && self.get(path).is_none() {
            return self.lookup(&path.replace('[', ".").replace(']', ""));
        }

        let mut name = path;
        let mut value = loop {
            match self.get(name) {
                Some(value) => break value,
                None => name = &name[..name.rfind('.')?],
            }
        };

        for key in path[name.len()..].split('.').skip(1) {
            value = match value {
                Value::Array(items) => items.get(key.parse::<usize>().ok()?)?,
                other => other.get(key)?,
            };
        }
        Some(value)
    }

    /// Sets a variable, unless that would exceed the limits.
    pub fn set(&mut self, name: &str, value: Value) -> Result<(), Stop> {
        self.set_from(name, Cow::Owned(value))
    }

    /// Sets a variable to a copy of `value`, which is made only if there is room for it.
    pub fn set_to_copy(&mut self, name: &str, value: &Value) -> Result<(), Stop> {
        self.set_from(name, Cow::Borrowed(value))
    }

    fn set_from(&mut self, name: &str, value: Cow<'_, Value>) -> Result<(), Stop> {
        let size = json_size(&value)? + json_size_of_text(name);
        // A branch keeps the name a second time, in `changed`.
        let memory = VARIABLE_OVERHEAD + 2 * name.len() + heap_size(&value);
        let share = self.budget.sibling_with(memory)?;

        let stored = StoredValue {
            value: value.into_owned(),
            size,
            _share: share,
        };
        self.store(name, Arc::new(stored))
    }

    /// Unsets all variables.
    pub fn clear(&mut self) {
        let entries = self.entries.clone();
        for name in entries.keys() {
            self.remove(name);
        }
    }

    /// The variable's present value, which [`Self::store`] can put back later.
    pub(crate) fn stored(&self, name: &str) -> Option<Arc<StoredValue>> {
        self.entries.get(name).map(|entry| entry.stored.clone())
    }

    pub(crate) fn store(&mut self, name: &str, stored: Arc<StoredValue>) -> Result<(), Stop> {
        let old = self.entries.get(name);
        let position = old.map_or(self.next_position, |old| old.position);
        let old_size = old.map_or(0, |old| old.stored.size);

        let total_size = self.total_size - old_size + stored.size;
        if total_size > MAX_TOTAL_SIZE {
            return Err(Stop::Failed(format!(
                "the variables would exceed their limit of {} MiB; keep less",
                MAX_TOTAL_SIZE >> 20
            )));
        }

        self.total_size = total_size;
        self.next_position += 1;
        self.entries.insert_mut(name.to_owned(), Entry { position, stored });
        if let Some(changed) = &mut self.changed {
            changed.insert(name.to_owned());
        }
        Ok(())
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.total_size -= self.entries.get(name).map_or(0, |old| old.stored.size);
        self.entries.remove_mut(name);
        if let Some(changed) = &mut self.changed {
            changed.remove(name);
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// The JSON size of all variables together.
    pub(crate) fn total_size(&self) -> usize {
        self.total_size
    }

    /// Makes a copy for steps that run in parallel with others.
    pub(crate) fn branch(&self) -> Self {
        Self {
            entries: self.entries.clone(),
            changed: Some(HashSet::new()),
            budget: self.budget.sibling(),
            ..*self
        }
    }

    /// Takes over the variables that a branch has set.
    pub(crate) fn merge(&mut self, branch: &Self) -> Result<(), Stop> {
        for (name, entry) in branch.in_order(branch.changed.iter().flatten()) {
            self.store(name, entry.stored.clone())?;
        }
        Ok(())
    }

    /// The entries of `names`, in the order in which they were first set.
    fn in_order<'v>(&'v self, names: impl Iterator<Item = &'v String>) -> Vec<(&'v String, &'v Entry)> {
        let mut entries: Vec<_> = names.filter_map(|name| self.entries.get_key_value(name)).collect();
        entries.sort_by_key(|(_, entry)| entry.position);
        entries
    }

    pub(crate) fn to_map(&self) -> Map<String, Value> {
        self.in_order(self.entries.keys())
            .into_iter()
            .map(|(name, entry)| (name.clone(), entry.stored.value.clone()))
            .collect()
    }

    /// Like [`Self::to_map`], but it copies only the values that something else still shares.
    pub(crate) fn into_map(self) -> Map<String, Value> {
        let variables: Vec<_> = self
            .in_order(self.entries.keys())
            .into_iter()
            .map(|(name, entry)| (name.clone(), entry.stored.clone()))
            .collect();
        drop(self);

        let mut map = Map::with_capacity(variables.len());
        for (name, stored) in variables {
            let value = match Arc::try_unwrap(stored) {
                Ok(owned) => owned.value,
                Err(shared) => shared.value.clone(),
            };
            map.insert(name, value);
        }
        map
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_path_starts_from_the_longest_name_that_is_set() {
        let mut variables = Variables::default();
        variables.set("a", json!({"b": [1], "c": [2]})).unwrap();
        variables.set("a.b", json!([3])).unwrap();

        assert_eq!(variables.lookup("a.b.0"), Some(&json!(3)));
        assert_eq!(variables.lookup("a.c[0]"), Some(&json!(2)));
        assert_eq!(variables.lookup("a.c.x"), None);
        assert_eq!(variables.lookup("b.c"), None);
    }
}
