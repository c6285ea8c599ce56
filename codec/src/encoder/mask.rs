//! A set of pixels within one tile.

use crate::{Frame, Rect, simd};

/// The side of a tile. A row of one is the bits of a `u64`.
pub const TILE: usize = 64;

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

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |all, row| all | row) == 0
    }

    /// Calls `emit` with a few rectangles, in the screen's coordinates, that cover the set.
    pub fn cover(&self, tile: Rect, emit: &mut impl FnMut(Rect)) {
        cover(&self.0, tile.x, tile.y, emit);
    }
}

/// The rectangle around the bits of one row.
fn span(bits: u64, x: usize, y: usize) -> Rect {
    let first = bits.trailing_zeros() as usize;
    Rect::new(x + first, y, (TILE - bits.leading_zeros() as usize).saturating_sub(first), 1)
}

/// One rectangle, unless a cut between two rows saves most of it: the corner that a moving window uncovers is an L.
fn cover(rows: &[u64], x: usize, y: usize, emit: &mut impl FnMut(Rect)) {
    const WORTH_A_RECTANGLE: usize = 128;
    let mut from = [Rect::default(); TILE + 1];
    for (index, &bits) in rows.iter().enumerate().rev() {
        from[index] = from[index + 1].union(span(bits, x, y + index));
    }
    let whole = from[0];
    let (mut above, mut best) = (Rect::default(), (whole.area(), 0));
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
