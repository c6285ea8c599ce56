//! A table with one record for each source of requests, which strangers cannot grow without limit.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Instant;

/// Idle records are swept out when the table has grown by at least this many.
const SWEEP_STEP: usize = 1024;

/// Keeps a record `V` for each source `K`, up to a capacity.
///
/// The two ways to insert differ in who loses when the table is full: [`Self::get_or_try_insert`] refuses the new source,
/// and [`Self::get_or_evict`] forgets the oldest.
#[derive(Debug)]
pub struct SourceTable<K, V> {
    records: HashMap<K, V>,
    capacity: usize,
    /// The number of records at which the next sweep is due.
    sweep_at: usize,
}

impl<K: Copy + Eq + Hash, V> SourceTable<K, V> {
    /// Makes a table for at most `capacity` sources. With `usize::MAX`, only the sweeps of [`Self::get_or_try_insert`]
    /// limit it, to about twice the number of sources that are not idle.
    pub fn new(capacity: usize) -> Self {
        Self {
            records: HashMap::new(),
            capacity,
            sweep_at: SWEEP_STEP.min(capacity),
        }
    }

    /// Returns the record of `source`, and makes one with `new` if there is none. Records for which `is_idle` holds are
    /// dropped from time to time. Returns `None` if the table is full of records that are not idle.
    pub fn get_or_try_insert(
        &mut self,
        source: K,
        is_idle: impl Fn(&V) -> bool,
        new: impl FnOnce() -> V,
    ) -> Option<&mut V> {
        if self.records.len() >= self.sweep_at && !self.records.contains_key(&source) {
            self.records.retain(|_, record| !is_idle(record));
            self.sweep_at = (SWEEP_STEP + 2 * self.records.len()).min(self.capacity);

            if self.records.len() >= self.capacity {
                return None;
            }
        }

        Some(self.records.entry(source).or_insert_with(new))
    }

    /// Returns the record of `source`, and makes one with `new` if there is none. If the table is full, the record with
    /// the earliest `last_seen` is dropped to make room.
    pub fn get_or_evict(&mut self, source: K, last_seen: impl Fn(&V) -> Instant, new: impl FnOnce() -> V) -> &mut V {
        if self.records.len() >= self.capacity
            && !self.records.contains_key(&source)
            && let Some((&oldest, _)) = self.records.iter().min_by_key(|(_, record)| last_seen(record))
        {
            self.records.remove(&oldest);
        }

        self.records.entry(source).or_insert_with(new)
    }

    /// Returns the record of `source`, if it has one.
    pub fn get(&self, source: K) -> Option<&V> {
        self.records.get(&source)
    }

    /// Returns the record of `source` for changing, if it has one.
    pub fn get_mut(&mut self, source: K) -> Option<&mut V> {
        self.records.get_mut(&source)
    }

    /// The number of records.
    pub fn count(&self) -> usize {
        self.records.len()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_full_table_refuses_new_sources_until_a_record_is_idle() {
        let mut table = SourceTable::new(2);
        let is_idle = |is_idle: &bool| *is_idle;

        let admitted = [1, 2, 3, 1].map(|source| table.get_or_try_insert(source, is_idle, || false).is_some());
        assert_eq!(admitted, [true, true, false, true]);

        *table.get_mut(2).unwrap() = true;
        assert!(table.get_or_try_insert(3, is_idle, || false).is_some());
        assert_eq!(table.get(2), None);
    }

    #[test]
    fn eviction_drops_the_source_that_was_seen_longest_ago() {
        let mut table = SourceTable::new(2);
        let start = Instant::now();

        for source in [2, 1, 3] {
            table.get_or_evict(source, |&seen| seen, || start + Duration::from_secs(source));
        }

        assert_eq!([1, 2, 3].map(|source| table.get(source).is_some()), [false, true, true]);
    }
}
