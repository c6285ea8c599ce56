//! The rectangles of an update whose pixels have to be sent.

use super::classify::is_photo;
use super::mask::{Mask, TILE};
use crate::{Frame, Rect};

/// A rectangle of one kind of content.
#[derive(Clone, Copy)]
pub struct Piece {
    pub area: Rect,
    pub is_photo: bool,
    /// How many of its pixels were asked for, the rest having come along in merging.
    wanted: usize,
}

impl Piece {
    fn absorb(&mut self, other: &Self) -> bool {
        let (area, wanted) = (self.area.union(other.area), self.wanted + other.wanted);
        let fits = self.is_photo == other.is_photo && area.area() <= wanted + wanted / 8;
        if fits {
            (self.area, self.wanted) = (area, wanted);
        }
        fits
    }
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

    pub fn add(&mut self, frame: Frame<'_>, tile: Rect, mask: &Mask) {
        mask.cover(tile, &mut |area| {
            self.pixels += area.area();
            let piece = Piece { area, is_photo: is_photo(frame, area), wanted: area.area() };
            let is_beside = |other: &&mut Piece| other.area.y / TILE == area.y / TILE;
            if !self.list.iter_mut().rev().take(4).filter(is_beside).any(|other| other.absorb(&piece)) {
                self.list.push(piece);
            }
        });
    }

    /// Joins pieces that stand on each other, and returns them all.
    pub fn finish(&mut self) -> &[Piece] {
        const LOOK_BACK: usize = 32;
        let mut kept = 0;
        for index in 0..self.list.len() {
            let piece = self.list[index];
            let is_above = |other: &&mut Piece| other.area.bottom() == piece.area.y;
            if !self.list[..kept].iter_mut().rev().take(LOOK_BACK).filter(is_above).any(|other| other.absorb(&piece)) {
                self.list[kept] = piece;
                kept += 1;
            }
        }
        self.list.truncate(kept);
        &self.list
    }
}
