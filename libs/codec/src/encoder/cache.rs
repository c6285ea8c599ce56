//! The host's account of the tiles that the viewer keeps.
//!
//! The host decides everything, so the viewer needs no hash and no policy, and the two cannot disagree. A tile is kept
//! at the moment that something is drawn over it, if it had been there a while: those are the ones that come back.

use std::collections::HashMap;

use twox_hash::XxHash3_128;

use crate::format::TILE;
use crate::picture::COLOUR;
use crate::{Frame, Rect};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(u128);

impl Key {
    pub fn of(frame: Frame<'_>, tile: Rect) -> Self {
        let mut pixels = [[0; TILE]; TILE];
        for (copy, row) in pixels.iter_mut().zip(frame.rows(tile)) {
            // The marker tells a small tile from a larger one with a black margin.
            copy.iter_mut()
                .zip(row)
                .for_each(|(copy, pixel)| *copy = pixel | !COLOUR);
        }

        Self(XxHash3_128::oneshot(bytemuck::cast_slice(&pixels)))
    }
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub slot: usize,
    pub is_lossy: bool,
}

#[derive(Default)]
pub struct Cache {
    entries: HashMap<Key, Entry>,
    /// Each slot's key, and whether it has been used since the hand last passed.
    slots: Vec<(Key, bool)>,
    capacity: usize,
    hand: usize,
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        // Twice the room, so that the table never has to grow to be rid of its tombstones.
        Self {
            entries: HashMap::with_capacity(2 * capacity),
            slots: Vec::with_capacity(capacity),
            capacity,
            hand: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn find(&mut self, key: Key) -> Option<Entry> {
        self.entries
            .get(&key)
            .copied()
            .inspect(|entry| self.slots[entry.slot].1 = true)
    }

    /// The slot for the viewer to keep a tile in; `None` if it has as good a copy already.
    pub fn insert(&mut self, key: Key, is_lossy: bool) -> Option<usize> {
        let slot = match self.find(key) {
            Some(entry) if entry.is_lossy && !is_lossy => entry.slot,
            Some(_) => return None,
            None => self.vacate(key),
        };
        self.entries.insert(key, Entry { slot, is_lossy });
        Some(slot)
    }

    fn vacate(&mut self, key: Key) -> usize {
        if self.slots.len() < self.capacity {
            self.slots.push((key, false));
            return self.slots.len() - 1;
        }

        loop {
            let slot = self.hand;
            self.hand = (slot + 1) % self.capacity;
            if !std::mem::take(&mut self.slots[slot].1) {
                self.entries.remove(&std::mem::replace(&mut self.slots[slot].0, key));
                return slot;
            }
        }
    }
}
