//! The encoder's index of the viewer's tile cache.
//!
//! The encoder chooses every slot, so the viewer needs no hash and no eviction policy, and the two cannot disagree. A
//! tile is cached just before something is drawn over it, if it had been unchanged for a while: those tiles tend to
//! come back. Slots are evicted by the clock (second chance) algorithm.

use std::collections::HashMap;

use twox_hash::XxHash3_128;

use crate::format::TILE;
use crate::picture::COLOUR;
use crate::{Frame, Rect};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TileHash(u128);

impl TileHash {
    pub fn of(frame: Frame<'_>, tile: Rect) -> Self {
        let mut pixels = [[0; TILE]; TILE];
        for (copy, row) in pixels.iter_mut().zip(frame.rows(tile)) {
            // Setting the top byte tells a small tile from a larger one with a black margin.
            for (copy, pixel) in copy.iter_mut().zip(row) {
                *copy = pixel | !COLOUR;
            }
        }

        Self(XxHash3_128::oneshot(bytemuck::cast_slice(&pixels)))
    }
}

#[derive(Clone, Copy)]
pub struct CacheEntry {
    pub slot: usize,
    pub is_lossy: bool,
}

struct Slot {
    key: TileHash,
    /// Whether it has been used since the clock hand last passed it.
    is_referenced: bool,
}

#[derive(Default)]
pub struct TileCache {
    entries: HashMap<TileHash, CacheEntry>,
    slots: Vec<Slot>,
    capacity: usize,
    clock_hand: usize,
}

impl TileCache {
    pub fn new(capacity: usize) -> Self {
        // With twice the capacity, the table never has to grow in order to clear its tombstones.
        Self {
            entries: HashMap::with_capacity(2 * capacity),
            slots: Vec::with_capacity(capacity),
            capacity,
            clock_hand: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn find(&mut self, key: TileHash) -> Option<CacheEntry> {
        let entry = *self.entries.get(&key)?;
        self.slots[entry.slot].is_referenced = true;
        Some(entry)
    }

    /// Returns the slot in which the viewer should store the tile, or `None` if it already has a copy that is as good.
    pub fn insert(&mut self, key: TileHash, is_lossy: bool) -> Option<usize> {
        let slot = match self.find(key) {
            Some(entry) if entry.is_lossy && !is_lossy => entry.slot,
            Some(_) => return None,
            None => self.allocate_slot(key),
        };
        self.entries.insert(key, CacheEntry { slot, is_lossy });
        Some(slot)
    }

    fn allocate_slot(&mut self, key: TileHash) -> usize {
        if self.slots.len() < self.capacity {
            self.slots.push(Slot {
                key,
                is_referenced: false,
            });
            return self.slots.len() - 1;
        }

        loop {
            let index = self.clock_hand;
            self.clock_hand = (index + 1) % self.capacity;

            let slot = &mut self.slots[index];
            if !slot.is_referenced {
                self.entries.remove(&slot.key);
                slot.key = key;
                return index;
            }
            slot.is_referenced = false;
        }
    }
}
