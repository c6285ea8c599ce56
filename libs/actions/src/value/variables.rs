//! A plan's variables.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use rpds::HashTrieMapSync;
use serde_json::{Map, Value};

use crate::size::{footprint, json_size, weigh_text};
use crate::{MemoryShare, Stop};

/// The most that all variables may weigh together. With this, an outcome always fits a message.
const MAX_TOTAL: usize = 24 << 20;
/// The memory that a variable takes besides its name and its value.
const OVERHEAD: usize = 320;

/// One flat scope of named JSON values.
#[derive(Debug, Default)]
pub struct Variables {
    /// Each with its place in the order in which they were first set. Copies share what neither has changed, so a
    /// branch costs the same however many variables there are.
    values: HashTrieMapSync<String, (u64, Arc<Stored>)>,
    places: u64,
    weight: usize,
    /// In a branch, the names that have been set since it began.
    changed: Option<HashSet<String>>,
    budget: MemoryShare,
}

/// A variable's value, which counts against the plan's budget for as long as any branch has it.
#[derive(Debug)]
pub(crate) struct Stored {
    value: Value,
    /// That of the value and the name.
    weight: usize,
    _share: MemoryShare,
}

impl Variables {
    pub(crate) fn within(budget: MemoryShare) -> Self {
        Self {
            values: HashTrieMapSync::default(),
            places: 0,
            weight: 0,
            changed: None,
            budget,
        }
    }

    /// The value of the variable of exactly this name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.values.get(name).map(|(_, stored)| &stored.value)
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
        let weight = json_size(&value)? + weigh_text(name);
        // A branch keeps the name a second time, in `changed`.
        let share = self.budget.another(OVERHEAD + 2 * name.len() + footprint(&value))?;
        self.store(
            name,
            Arc::new(Stored {
                value: value.into_owned(),
                weight,
                _share: share,
            }),
        )
    }

    /// The variable as it is, to be put back later by [`Self::store`].
    pub(crate) fn stored(&self, name: &str) -> Option<Arc<Stored>> {
        self.values.get(name).map(|(_, stored)| stored.clone())
    }

    pub(crate) fn store(&mut self, name: &str, stored: Arc<Stored>) -> Result<(), Stop> {
        let (place, freed) = self
            .values
            .get(name)
            .map_or((self.places, 0), |(place, old)| (*place, old.weight));
        let weight = self.weight - freed + stored.weight;
        if weight > MAX_TOTAL {
            return Err(Stop::Failed(format!(
                "the variables would exceed their limit of {} MiB; keep less",
                MAX_TOTAL >> 20
            )));
        }

        self.weight = weight;
        self.places += 1;
        self.values.insert_mut(name.to_owned(), (place, stored));
        if let Some(changed) = &mut self.changed {
            changed.insert(name.to_owned());
        }
        Ok(())
    }

    /// Unsets all.
    pub fn clear(&mut self) {
        self.values.clone().keys().for_each(|name| self.remove(name));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.weight -= self.values.get(name).map_or(0, |(_, old)| old.weight);
        self.values.remove_mut(name);
        if let Some(changed) = &mut self.changed {
            changed.remove(name);
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    pub(crate) fn weight(&self) -> usize {
        self.weight
    }

    /// A copy, for steps that run beside others.
    pub(crate) fn branch(&self) -> Self {
        Self {
            values: self.values.clone(),
            changed: Some(HashSet::new()),
            budget: self.budget.sibling(),
            ..*self
        }
    }

    /// Takes over what a branch has set.
    pub(crate) fn merge(&mut self, branch: &Self) -> Result<(), Stop> {
        branch
            .in_order(branch.changed.iter().flatten())
            .try_for_each(|(name, stored)| self.store(name, stored.clone()))
    }

    fn in_order<'v>(
        &'v self,
        names: impl Iterator<Item = &'v String>,
    ) -> impl Iterator<Item = (&'v String, &'v Arc<Stored>)> {
        let mut all: Vec<_> = names.filter_map(|name| self.values.get_key_value(name)).collect();
        all.sort_by_key(|(_, (place, _))| place);
        all.into_iter().map(|(name, (_, stored))| (name, stored))
    }

    /// Follows `user.tags.0` or `user.tags[0]` through objects and lists, from the longest name that is a variable.
    pub fn lookup(&self, path: &str) -> Option<&Value> {
        if path.contains('[') && self.get(path).is_none() {
            return self.lookup(&path.replace('[', ".").replace(']', ""));
        }

        let mut ends = [path.len()]
            .into_iter()
            .chain(path.rmatch_indices('.').map(|(at, _)| at));
        let (value, end) = ends.find_map(|end| Some((self.get(&path[..end])?, end)))?;
        path[end..]
            .split('.')
            .skip(1)
            .try_fold(value, |value, key| match value {
                Value::Array(items) => items.get(key.parse::<usize>().ok()?),
                other => other.get(key),
            })
    }

    pub(crate) fn to_map(&self) -> Map<String, Value> {
        self.in_order(self.values.keys())
            .map(|(name, stored)| (name.clone(), stored.value.clone()))
            .collect()
    }

    /// The same, without copying the values.
    pub(crate) fn into_map(self) -> Map<String, Value> {
        let all: Vec<_> = self
            .in_order(self.values.keys())
            .map(|(name, stored)| (name.clone(), stored.clone()))
            .collect();
        drop(self);
        let value_of = |stored| Arc::try_unwrap(stored).map_or_else(|it: Arc<Stored>| it.value.clone(), |it| it.value);
        all.into_iter().map(|(name, stored)| (name, value_of(stored))).collect()
    }
}
