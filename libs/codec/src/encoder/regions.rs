//! The rectangles of an update whose pixels have to be sent.

use super::classify::Kind;
use crate::Rect;
use crate::format::TILE;

/// A rectangle of one kind of content.
#[derive(Clone, Copy)]
pub struct Piece {
    pub area: Rect,
    pub kind: Kind,
    /// How many of its pixels were asked for, the rest having come along in merging.
    wanted: usize,
}

impl Piece {
    pub fn new(area: Rect, kind: Kind) -> Self {
        Self {
            area,
            kind,
            wanted: area.area(),
        }
    }

    fn absorb(&mut self, other: &Self) -> bool {
        let area = self.area.union(other.area);
        let wanted = self.wanted + other.wanted;
        let fits = self.kind == other.kind
            && (self.kind != Kind::Photo || is_snug(self.area, other.area))
            && area.area() <= wanted + wanted / 8;
        if fits {
            (self.area, self.wanted) = (area, wanted);
        }
        fits
    }
}

/// Whether two rectangles make one, but for a ragged edge. What else a lossy piece took in would lose its exactness.
fn is_snug(first: Rect, second: Rect) -> bool {
    let near = |a: usize, b: usize| a.abs_diff(b) <= 3;
    let side_by_side =
        near(first.right(), second.x) && near(first.y, second.y) && near(first.bottom(), second.bottom());
    side_by_side || (near(first.bottom(), second.y) && near(first.x, second.x) && near(first.right(), second.right()))
}

/// Collects pieces tile by tile, in reading order, and joins neighbours: a rectangle has a price of its own.
#[derive(Default)]
pub struct Pieces {
    list: Vec<Piece>,
    pixels: usize,
}

impl Pieces {
    pub fn clear(&mut self) {
        self.list.clear();
        self.pixels = 0;
    }

    /// How many pixels have been asked for. Joining adds an eighth at most.
    pub fn pixels(&self) -> usize {
        self.pixels
    }

    pub fn add(&mut self, piece: Piece) {
        self.pixels += piece.area.area();

        let is_beside = |other: &&mut Piece| other.area.y / TILE == piece.area.y / TILE;
        if !self
            .list
            .iter_mut()
            .rev()
            .take(4)
            .filter(is_beside)
            .any(|other| other.absorb(&piece))
        {
            self.list.push(piece);
        }
    }

    /// Joins pieces that stand on each other, and returns them all.
    pub fn finish(&mut self) -> &mut Vec<Piece> {
        const LOOK_BACK: usize = 32;

        let mut kept = 0;
        for index in 0..self.list.len() {
            let piece = self.list[index];
            let is_above = |other: &&mut Piece| other.area.bottom() == piece.area.y;
            if !self.list[..kept]
                .iter_mut()
                .rev()
                .take(LOOK_BACK)
                .filter(is_above)
                .any(|other| other.absorb(&piece))
            {
                self.list[kept] = piece;
                kept += 1;
            }
        }

        self.list.truncate(kept);
        &mut self.list
    }
}
