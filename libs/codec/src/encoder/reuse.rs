//! Finds what the viewer already has of a new frame: elsewhere on its screen, or in its cache.

use std::time::{Duration, Instant};

use super::cache::{Cache, Entry, Key};
use super::film::Film;
use super::mask::Mask;
use super::mirror::Mirror;
use super::motion::{Motion, has_moved};
use super::writer::Writer;
use crate::format::{MAX_MOVES, Op, cache_slots};
use crate::moves::{Move, Moves, Shift};
use crate::picture::Picture;
use crate::{Error, Frame, Rect};

/// A tile that has been unchanged for this long is worth keeping.
const RESTED: Duration = Duration::from_millis(200);
/// How many rectangles one source may fill in one tile.
const PARTS: usize = 3;

#[derive(Default)]
pub struct Reuse {
    motion: Motion,
    cache: Cache,
    /// For each tile, what was last kept of it: what a window that is dragged over it, or a menu, hides.
    hidden: Picture,
    hidden_keys: Vec<Option<Key>>,
    moves: Moves,
    recalls: Vec<(Rect, Entry)>,
}

impl Reuse {
    pub fn new(mirror: &Mirror) -> Result<Self, Error> {
        let screen = mirror.frame().bounds();
        let hidden = Picture::black(screen.width, screen.height)?;
        let hidden_keys = vec![None; mirror.tiles.len()];
        Ok(Self {
            cache: Cache::new(cache_slots(screen)),
            hidden,
            hidden_keys,
            ..Self::default()
        })
    }

    /// Writes the instructions that reuse pixels for the `changed` tiles, and applies them to the mirror. Leaves in
    /// `changed` the tiles that they may not have completed. Returns whether any of those pixels may be lossy.
    pub fn apply(
        &mut self,
        frame: Frame<'_>,
        mirror: &mut Mirror,
        changed: &mut Vec<usize>,
        film: &Film,
        writer: &mut Writer,
        now: Instant,
    ) -> bool {
        for &index in changed.iter() {
            self.keep_if_rested(mirror, index, writer, now);
        }

        let shifts = self.motion.find(frame, mirror, changed);
        let old = mirror.frame();
        changed.retain(|&index| {
            let tile = mirror.tiles[index].area;
            let may_move = self.moves.list.len() + PARTS * shifts.len() < MAX_MOVES;
            let shifts = if may_move { shifts } else { &[] };
            if let Some(&shift) = shifts.iter().find(|&&shift| has_moved(frame, old, tile, shift)) {
                add_move(&mut self.moves.list, tile, shift, old.bounds());
                return false;
            }

            let may_be_cached = !self.cache.is_empty() && !film.is_playing_at(tile, now);
            if let Some(entry) = may_be_cached.then(|| self.cache.find(Key::of(frame, tile))).flatten() {
                self.recalls.push((tile, entry));
                return false;
            }

            let hidden = self.hidden_keys[index]
                .filter(|_| may_be_cached)
                .and_then(|key| self.cache.find(key));
            if shifts.is_empty() && hidden.is_none() {
                return true;
            }

            let mut wanted = Mask::differences(frame, old, tile);
            let mut taken = Mask::EMPTY;
            for &shift in shifts {
                let available = Mask::sameness(frame, old, tile, shift);
                wanted.take_from(available, &mut taken, tile, PARTS, |area| {
                    add_move(&mut self.moves.list, area, shift, old.bounds())
                });
            }

            if let Some(entry) = hidden {
                let available = Mask::sameness(frame, self.hidden.frame(), tile, Shift(0, 0));
                wanted.take_from(available, &mut taken, tile, PARTS, |area| {
                    self.recalls.push((area, entry))
                });
            }

            !wanted.is_empty()
        });

        // Those of one shift stand together, and the most telling shift first, which is the one that is done in place.
        self.moves.list.sort_unstable_by_key(|it| {
            (
                shifts.iter().position(|&shift| shift == it.shift()),
                it.area.y,
                it.area.x,
            )
        });

        self.moves.list.iter().for_each(|&it| writer.op(Op::Move(it)));

        let mut is_lossy = mirror.record_moves(&mut self.moves);
        for (area, entry) in self.recalls.drain(..) {
            writer.op(Op::Recall(area, entry.slot));
            mirror.record(frame, area, entry.is_lossy);
            is_lossy |= entry.is_lossy;
        }
        is_lossy
    }

    fn keep_if_rested(&mut self, mirror: &mut Mirror, index: usize, writer: &mut Writer, now: Instant) {
        let tile = &mut mirror.tiles[index];
        if tile.changed_at.replace(now).is_none_or(|at| now - at < RESTED) {
            return;
        }

        let area = tile.area;
        let may_be_lossy = tile.may_be_lossy;
        let key = Key::of(mirror.frame(), area);
        if let Some(slot) = self
            .cache
            .insert(key, may_be_lossy && !mirror.lossy_pixels(area).is_empty())
        {
            writer.op(Op::Keep(area, slot));
        }

        self.hidden_keys[index] = Some(key);
        self.hidden
            .rows_mut(area)
            .zip(mirror.frame().rows(area))
            .for_each(|(row, old)| row.copy_from_slice(old));
    }
}

/// Extends a recent move that ends where this one begins, or else adds it.
fn add_move(moves: &mut Vec<Move>, area: Rect, shift: Shift, screen: Rect) {
    let source = shift
        .source(area, screen)
        .expect("only pixels that have a source can match");
    let continues = |it: &&mut Move| {
        (it.area.right(), it.area.y, it.area.height, it.shift()) == (area.x, area.y, area.height, shift)
    };
    match moves.iter_mut().rev().take(PARTS).find(continues) {
        Some(it) => {
            *it = Move {
                area: it.area.union(area),
                source: it.source.union(source),
            }
        }
        None => moves.push(Move { area, source }),
    }
}
