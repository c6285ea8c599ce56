//! A set of pixels within one tile.

use crate::format::TILE;
use crate::moves::Shift;
use crate::{Frame, Rect, simd};

/// Bit `x` of row `y` stands for the pixel that far from the tile's corner.
#[derive(Clone, Copy)]
pub struct Mask(pub [u64; TILE]);

impl Mask {
    pub const EMPTY: Self = Self([0; TILE]);

    /// Where two frames differ within `tile`.
    pub fn differences(a: Frame<'_>, b: Frame<'_>, tile: Rect) -> Self {
        let mut mask = Self::EMPTY;
        for (bits, (a, b)) in mask.0.iter_mut().zip(a.rows(tile).zip(b.rows(tile))) {
            *bits = simd::differences(a, b);
        }
        mask
    }

    /// Where, within `tile`, `new` has what `old` has `shift` away.
    pub fn sameness(new: Frame<'_>, old: Frame<'_>, tile: Rect, shift: Shift) -> Self {
        let mut mask = Self::EMPTY;
        let part = tile.intersection(shift.reach(old.bounds()));
        if let Some(source) = shift.source(part, old.bounds()).filter(|_| !part.is_empty()) {
            for (bits, (new, old)) in mask.0[part.y - tile.y..]
                .iter_mut()
                .zip(new.rows(part).zip(old.rows(source)))
            {
                *bits = (!simd::differences(new, old) & run(0, part.width)) << (part.x - tile.x);
            }
        }
        mask
    }

    /// Takes up to `most` rectangles of `available` pixels that are not yet `taken`, each the one that has most of this
    /// set, and calls `emit` with them. Each starts in a corner of the tile: that is how a window's edge, or something
    /// that lies over it, cuts one.
    pub fn take_from(
        &mut self,
        available: Self,
        taken: &mut Self,
        tile: Rect,
        most: usize,
        mut emit: impl FnMut(Rect),
    ) {
        const WORTH_AN_INSTRUCTION: u32 = 12;
        for _ in 0..most {
            let free = Self(std::array::from_fn(|y| available.0[y] & !taken.0[y]));
            let corners = [(false, false), (true, false), (false, true), (true, true)];
            let candidates = corners
                .map(|corner| free.largest_in_corner(tile, corner))
                .map(|part| (self.count_in(part), part));
            let Some((WORTH_AN_INSTRUCTION.., part)) = candidates.into_iter().max_by_key(|&(count, _)| count) else {
                return;
            };

            for y in part.rows() {
                self.0[y] &= !run(part.x, part.width);
                taken.0[y] |= run(part.x, part.width);
            }

            emit(Rect {
                x: tile.x + part.x,
                y: tile.y + part.y,
                ..part
            });
        }
    }

    /// In the tile's own coordinates.
    fn largest_in_corner(&self, tile: Rect, (is_right, is_bottom): (bool, bool)) -> Rect {
        let mut best = Rect::default();
        let mut width = tile.width;
        for height in 1..=tile.height {
            let y = if is_bottom { tile.height - height } else { height - 1 };
            let length = if is_right {
                (self.0[y] << (TILE - tile.width)).leading_ones()
            } else {
                self.0[y].trailing_ones()
            };
            width = width.min(length as usize);
            if width == 0 {
                break;
            }

            if width * height > best.area() {
                best = Rect::new(
                    if is_right { tile.width - width } else { 0 },
                    if is_bottom { y } else { 0 },
                    width,
                    height,
                );
            }
        }
        best
    }

    fn count_in(&self, part: Rect) -> u32 {
        self.0[part.rows()]
            .iter()
            .map(|row| (row & run(part.x, part.width)).count_ones())
            .sum()
    }

    /// A large rectangle within `area` of `tile` that has none of the set, if there is one.
    pub fn hole(&self, tile: Rect, area: Rect) -> Option<Rect> {
        const LEAST: (usize, usize) = (8, 6);

        let rows = &self.0[area.y - tile.y..area.bottom() - tile.y];
        let mut best = Rect::default();
        for (index, row) in rows.iter().enumerate() {
            let gaps = rows[index..].iter().take(LEAST.1).fold(!row, |gaps, row| gaps & !row)
                & run(area.x - tile.x, area.width);
            let starts = (1..LEAST.0).fold(gaps, |starts, n| starts & (gaps >> n));
            if starts != 0 {
                let x = starts.trailing_zeros() as usize;
                let width = (gaps >> x).trailing_ones() as usize;
                let height = rows[index..].iter().take_while(|&row| row & run(x, width) == 0).count();
                if height >= LEAST.1 && width * height > best.area() {
                    best = Rect::new(tile.x + x, area.y + index, width, height);
                }
            }
        }

        Some(best).filter(|best| !best.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |all, row| all | row) == 0
    }

    /// Calls `emit` with a few rectangles, in the screen's coordinates, that cover the set.
    pub fn cover(&self, tile: Rect, emit: &mut impl FnMut(Rect)) {
        cover(&self.0, tile.x, tile.y, emit);
    }
}

/// `length` bits, which is at least one, from bit `first` on.
fn run(first: usize, length: usize) -> u64 {
    (u64::MAX >> (TILE - length)) << first
}

/// The rectangle around the bits of one row.
fn span(bits: u64, x: usize, y: usize) -> Rect {
    let first = bits.trailing_zeros() as usize;
    Rect::new(
        x + first,
        y,
        (TILE - bits.leading_zeros() as usize).saturating_sub(first),
        1,
    )
}

/// One rectangle, unless a cut between two rows saves most of it: the corner that a moving window uncovers is an L.
fn cover(rows: &[u64], x: usize, y: usize, emit: &mut impl FnMut(Rect)) {
    const WORTH_A_RECTANGLE: usize = 128;

    let mut from = [Rect::default(); TILE + 1];
    for (index, &bits) in rows.iter().enumerate().rev() {
        from[index] = from[index + 1].union(span(bits, x, y + index));
    }

    let whole = from[0];
    let mut above = Rect::default();
    let mut best = (whole.area(), 0);
    for cut in 1..rows.len() {
        above = above.union(span(rows[cut - 1], x, y + cut - 1));
        best = best.min((above.area() + from[cut].area(), cut));
    }

    match best {
        (area, cut) if 2 * area + WORTH_A_RECTANGLE < whole.area() => {
            cover(&rows[..cut], x, y, emit);
            cover(&rows[cut..], x, y + cut, emit);
        }
        _ if whole.is_empty() => {}
        _ => emit(whole),
    }
}
