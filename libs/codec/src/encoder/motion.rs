//! Finds how far things have moved: any direction, any distance, several at once.
//!
//! A probe is a small block of the new frame with something to recognise it by. Last frame's shifts are tried on the
//! probes first. For those left over, every seventh row of the changed area of the old frame is scanned with a rolling
//! hash. A probe is seven rows high, so wherever it came from, the scan crosses one of its rows. Each find is a vote.

use super::mirror::Mirror;
use crate::format::TILE;
use crate::moves::Shift;
use crate::picture::COLOUR;
use crate::{Frame, Rect, simd};

const PROBE_ROWS: usize = 7;
const MAX_PROBES: usize = 96;
/// A row with fewer changes of colour than this could be anywhere.
const DISTINCT: u32 = 4;
/// A probe that is found more often than this is a pattern, and has had its say.
const MAX_FINDS: u8 = 32;
const CANDIDATES: usize = 24;
const MAX_SHIFTS: usize = 6;
/// While known shifts explain most probes, only one frame in this many is searched for more.
const SEARCH_ANYWAY: usize = 6;
const FILTER_BITS: u32 = 16;

struct Probe {
    area: Rect,
    finds: u8,
}

#[derive(Default)]
pub struct Motion {
    /// Those of the last frame that had any, the most telling first.
    shifts: Vec<Shift>,
    /// Those that no shift explains yet.
    probes: Vec<Probe>,
    /// Hash, probe and row, in order; and one bit for the top of each hash, which spares most lookups.
    rows: Vec<(u64, usize, usize)>,
    filter: Vec<u64>,
    votes: Vec<Shift>,
    frames_unsearched: usize,
    candidates: Vec<(usize, Shift)>,
}

/// Each step shifts the oldest pixel further out, so the hash covers the last 64: a tile's width.
fn roll(hash: u64, pixel: u32) -> u64 {
    (hash << 1).wrapping_add(
        u64::from((pixel & COLOUR) | 1 << 24)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(29),
    )
}

fn filter_place(hash: u64) -> (usize, u64) {
    let top = (hash >> (64 - FILTER_BITS)) as usize;
    (top / 64, 1 << (top % 64))
}

fn is_distinct(row: &[u32]) -> bool {
    simd::edges(row).count_ones() >= DISTINCT
}

impl Motion {
    /// The shifts that explain some of the `changed` tiles, the most telling first.
    pub fn find(&mut self, frame: Frame<'_>, mirror: &Mirror, changed: &[usize]) -> &[Shift] {
        let old = mirror.frame();
        self.probes.clear();

        let tiles = changed.iter().step_by(changed.len().div_ceil(MAX_PROBES).max(1));
        self.probes
            .extend(tiles.filter_map(|&index| probe(frame, old, mirror.tiles[index].area, index)));
        if self.probes.len() < 2 {
            return &[];
        }

        self.candidates.clear();
        self.candidates.extend(self.shifts.drain(..).map(|shift| (0, shift)));

        // Pages of text have so much in common that a stale shift can explain a probe or two by chance.
        let quarter = self.probes.len() / 4;
        self.accept(frame, old, quarter);

        // A scroll always leaves a few probes unexplained, in what it uncovers.
        self.frames_unsearched += 1;
        if self.probes.len() >= 2 && (self.probes.len() > quarter || self.frames_unsearched >= SEARCH_ANYWAY) {
            self.frames_unsearched = 0;
            self.search(frame, mirror, changed);
            self.accept(frame, old, 0);
        }
        &self.shifts
    }

    /// Takes each candidate that explains two or more probes which those before it did not, and at least `least`.
    fn accept(&mut self, frame: Frame<'_>, old: Frame<'_>, least: usize) {
        for &(_, shift) in &self.candidates {
            let is_explained = |probe: &Probe| has_moved(frame, old, probe.area, shift);
            if self.shifts.len() < MAX_SHIFTS
                && self.probes.iter().filter(|probe| is_explained(probe)).count() >= least.max(2)
            {
                self.shifts.push(shift);
                self.probes.retain(|probe| !is_explained(probe));
            }
        }
    }

    fn search(&mut self, frame: Frame<'_>, mirror: &Mirror, changed: &[usize]) {
        self.index_probes(frame);
        self.votes.clear();

        let old = mirror.frame();
        let area_of = |index: usize| mirror.tiles[index].area;
        for run in changed.chunk_by(|&a, &b| area_of(a).right() == area_of(b).x && area_of(a).y == area_of(b).y) {
            let run = area_of(run[0]).union(area_of(run[run.len() - 1]));
            let left = run.x.saturating_sub(TILE / 2);
            let width = (run.right() + TILE / 2).min(old.bounds().width) - left;
            for y in (run.y.next_multiple_of(PROBE_ROWS)..run.bottom()).step_by(PROBE_ROWS) {
                self.scan(frame, old, Rect::new(left, y, width, 1));
            }
        }

        self.votes.sort_unstable();
        self.candidates.clear();
        self.candidates
            .extend(self.votes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0])));
        self.candidates
            .sort_unstable_by_key(|&(votes, Shift(x, y))| (usize::MAX - votes, x.abs() + y.abs()));
        self.candidates.truncate(CANDIDATES);
    }

    fn index_probes(&mut self, frame: Frame<'_>) {
        self.rows.clear();
        self.filter.clear();
        self.filter.resize((1 << FILTER_BITS) / 64, 0);
        for (index, probe) in self.probes.iter().enumerate() {
            for (y, row) in probe
                .area
                .rows()
                .zip(frame.rows(probe.area))
                .filter(|(_, row)| is_distinct(row))
            {
                let hash = row.iter().copied().fold(0, roll);
                let (word, bit) = filter_place(hash);
                self.filter[word] |= bit;
                self.rows.push((hash, index, y));
            }
        }

        self.rows.sort_unstable();
    }

    fn scan(&mut self, frame: Frame<'_>, old: Frame<'_>, line: Rect) {
        let mut hash = 0;
        for (offset, &pixel) in old.row(line.x, line.y, line.width).iter().enumerate() {
            hash = roll(hash, pixel);
            let (word, bit) = filter_place(hash);
            if self.filter[word] & bit != 0 && offset >= TILE - 1 {
                self.vote(frame, old, hash, (line.x + offset + 1 - TILE, line.y));
            }
        }
    }

    #[cold]
    fn vote(&mut self, frame: Frame<'_>, old: Frame<'_>, hash: u64, (x, y): (usize, usize)) {
        let first = self.rows.partition_point(|&(other, ..)| other < hash);
        for &(_, index, probe_y) in self.rows[first..].iter().take_while(|&&(other, ..)| other == hash) {
            let probe = &mut self.probes[index];
            if probe.finds < MAX_FINDS {
                probe.finds += 1;
                let shift = Shift(probe.area.x as isize - x as isize, probe_y as isize - y as isize);
                self.votes
                    .extend(has_moved(frame, old, probe.area, shift).then_some(shift));
            }
        }
    }
}

/// A block of `tile` that has changed and is distinct in nearly every row. Tiles start looking at different heights.
fn probe(frame: Frame<'_>, old: Frame<'_>, tile: Rect, salt: usize) -> Option<Probe> {
    let places = (tile.height + 1)
        .checked_sub(PROBE_ROWS)
        .filter(|_| tile.width == TILE)?
        .div_ceil(4);
    let blocks = (0..places).map(|n| Rect {
        y: tile.y + (n + 7 * salt) % places * 4,
        height: PROBE_ROWS,
        ..tile
    });
    let is_usable = |&block: &Rect| {
        frame.rows(block).filter(|row| !is_distinct(row)).nth(1).is_none() && !has_moved(frame, old, block, Shift(0, 0))
    };
    blocks.into_iter().find(is_usable).map(|area| Probe { area, finds: 0 })
}

/// Whether all of `area` of the new frame is what the old one had, `shift` away.
pub fn has_moved(frame: Frame<'_>, old: Frame<'_>, area: Rect, shift: Shift) -> bool {
    let is_same = |source| {
        frame
            .rows(area)
            .zip(old.rows(source))
            .all(|(new, old)| simd::differences(new, old) == 0)
    };
    shift.source(area, old.bounds()).is_some_and(is_same)
}
