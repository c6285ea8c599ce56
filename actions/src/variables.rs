//! A plan's variables, and the limits that keep a short plan from building something huge.

use std::collections::HashSet;

use rpds::HashTrieMapSync;
use serde_json::{Map, Value};

use crate::Stop;

/// The most that one value may weigh.
pub const MAX_VALUE: usize = 16 << 20;
/// The most that all variables may weigh together. With this, an outcome always fits a message.
const MAX_TOTAL: usize = 24 << 20;
/// How deeply a value may be nested.
pub const MAX_DEPTH: usize = 64;
/// What any value weighs besides its text.
const NODE: usize = 32;

/// One flat scope of named JSON values.
#[derive(Debug, Default)]
pub struct Variables {
    /// Each with its place in the order in which they were first set. Copies share what neither has changed, so a
    /// branch costs the same however many variables there are.
    values: HashTrieMapSync<String, (u64, Value)>,
    places: u64,
    weight: usize,
    /// In a branch, the names that have been set since it began.
    changed: Option<HashSet<String>>,
}

impl Variables {
    /// The value of the variable of exactly this name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.values.get(name).map(|(_, value)| value)
    }

    /// Sets a variable, unless that would exceed the limits.
    pub fn set(&mut self, name: &str, value: Value) -> Result<(), Stop> {
        let (place, freed) = match self.values.get(name) {
            Some((place, old)) => (*place, weigh(old)? + weigh_text(name)),
            None => (self.places, 0),
        };
        let weight = self.weight - freed + weigh(&value)? + weigh_text(name);
        if weight > MAX_TOTAL {
            return Err(Stop::Failed(format!(
                "the variables would exceed their limit of {} MiB; keep less",
                MAX_TOTAL >> 20
            )));
        }
        (self.weight, self.places) = (weight, self.places + 1);
        self.values.insert_mut(name.to_owned(), (place, value));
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
        self.weight -= self.get(name).map_or(0, |old| weigh(old).unwrap_or(0) + weigh_text(name));
        self.values.remove_mut(name);
        if let Some(changed) = &mut self.changed {
            changed.remove(name);
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// A copy, for steps that run beside others.
    pub(crate) fn branch(&self) -> Self {
        Self { values: self.values.clone(), changed: Some(HashSet::new()), ..*self }
    }

    /// Takes over what a branch has set.
    pub(crate) fn merge(&mut self, branch: &Self) -> Result<(), Stop> {
        branch.in_order(branch.changed.iter().flatten()).try_for_each(|(name, value)| self.set(name, value.clone()))
    }

    fn in_order<'v>(
        &'v self,
        names: impl Iterator<Item = &'v String>,
    ) -> impl Iterator<Item = (&'v String, &'v Value)> {
        let mut all: Vec<_> = names.filter_map(|name| self.values.get_key_value(name)).collect();
        all.sort_by_key(|(_, (place, _))| place);
        all.into_iter().map(|(name, (_, value))| (name, value))
    }

    /// Follows `user.tags.0` or `user.tags[0]` through objects and lists, from the longest name that is a variable.
    pub fn lookup(&self, path: &str) -> Option<&Value> {
        if path.contains('[') && self.get(path).is_none() {
            return self.lookup(&path.replace('[', ".").replace(']', ""));
        }
        let mut ends = [path.len()].into_iter().chain(path.rmatch_indices('.').map(|(at, _)| at));
        let (value, end) = ends.find_map(|end| Some((self.get(&path[..end])?, end)))?;
        path[end..].split('.').skip(1).try_fold(value, |value, key| match value {
            Value::Array(items) => items.get(key.parse::<usize>().ok()?),
            other => other.get(key),
        })
    }

    pub(crate) fn to_map(&self) -> Map<String, Value> {
        self.in_order(self.values.keys()).map(|(name, value)| (name.clone(), value.clone())).collect()
    }
}

/// No less than the value's length as JSON; or the failure for a value beyond the limits.
pub fn weigh(value: &Value) -> Result<usize, Stop> {
    let too_deep = || Stop::Failed(format!("a value is nested more than {MAX_DEPTH} deep; flatten it"));
    within_limit(weigh_within(value, MAX_DEPTH).ok_or_else(too_deep)?)
}

pub fn within_limit(weight: usize) -> Result<usize, Stop> {
    if weight > MAX_VALUE {
        return Err(Stop::Failed(format!("a value exceeds the limit of {} MiB; use less, or a file", MAX_VALUE >> 20)));
    }
    Ok(weight)
}

fn weigh_within(value: &Value, depth: usize) -> Option<usize> {
    let inner = |item| weigh_within(item, depth.checked_sub(1)?);
    let content = match value {
        Value::String(text) => weigh_text(text),
        Value::Array(items) => items.iter().map(inner).sum::<Option<usize>>()?,
        Value::Object(fields) => {
            fields.iter().map(|(key, item)| Some(weigh_text(key) + inner(item)?)).sum::<Option<usize>>()?
        }
        _ => 0,
    };
    Some(NODE + content)
}

pub fn weigh_text(text: &str) -> usize {
    const ESCAPE: usize = 5;
    text.len() + ESCAPE * text.bytes().filter(|&byte| byte < b' ' || byte == b'"' || byte == b'\\').count()
}
