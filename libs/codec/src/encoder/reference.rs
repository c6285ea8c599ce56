//! What one viewer has, as the host knows it.

use std::time::Instant;

use super::mask::Mask;
use crate::format::TILE;
use crate::moves::Moves;
use crate::picture::{COLOUR, Picture};
use crate::{Error, Frame, Rect};

/// In a mirrored pixel's spare byte: the viewer has only a likeness of it.
const LOSSY: u32 = 1 << 24;

/// The pixels that were last sent for each place, before any loss, and the state of each tile.
#[derive(Default)]
pub struct Mirror {
    picture: Picture,
    pub tiles: Vec<Tile>,
}

#[derive(Clone, Copy, Default)]
pub struct Tile {
    pub area: Rect,
    /// The screen may differ from the mirror here.
    pub is_damaged: bool,
    /// Some of its pixels may be lossy.
    pub may_be_lossy: bool,
    pub changed_at: Option<Instant>,
}

impl Mirror {
    /// A black screen, as a viewer starts with, all of it damaged.
    pub fn new(width: usize, height: usize) -> Result<Self, Error> {
        let picture = Picture::black(width, height)?;
        let corners = (0..height)
            .step_by(TILE)
            .flat_map(|y| (0..width).step_by(TILE).map(move |x| (x, y)));
        let areas = corners.map(|(x, y)| Rect::new(x, y, TILE, TILE).intersection(picture.bounds()));
        let tiles = areas
            .map(|area| Tile {
                area,
                is_damaged: true,
                ..Tile::default()
            })
            .collect();

        Ok(Self { picture, tiles })
    }

    pub fn frame(&self) -> Frame<'_> {
        self.picture.frame()
    }

    /// The indices of the tiles that `area` touches.
    pub fn tiles_in(&self, area: Rect) -> impl Iterator<Item = usize> + use<> {
        let area = area.intersection(self.picture.bounds());
        let columns = self.picture.width.div_ceil(TILE);
        let across = area.x / TILE..area.right().div_ceil(TILE);
        (area.y / TILE..area.bottom().div_ceil(TILE))
            .flat_map(move |row| across.clone().map(move |x| row * columns + x))
    }

    pub fn damage(&mut self, area: Rect) {
        self.tiles_in(area)
            .for_each(|index| self.tiles[index].is_damaged = true);
    }

    /// Notes that `area` of `frame` has been sent.
    pub fn record(&mut self, frame: Frame<'_>, area: Rect, is_lossy: bool) {
        let mark = if is_lossy { LOSSY } else { 0 };
        for (row, source) in self.picture.rows_mut(area).zip(frame.rows(area)) {
            row.iter_mut()
                .zip(source)
                .for_each(|(pixel, source)| *pixel = (source & COLOUR) | mark);
        }

        self.tiles_in(area)
            .for_each(|index| self.tiles[index].may_be_lossy |= is_lossy);
    }

    /// Notes that `moves` have been sent. The marks travel with their pixels. Returns whether any may be lossy.
    pub fn record_moves(&mut self, moves: &mut Moves) -> bool {
        let mut any = false;
        for it in &moves.list {
            if self.tiles_in(it.source).any(|index| self.tiles[index].may_be_lossy) {
                self.tiles_in(it.area)
                    .for_each(|index| self.tiles[index].may_be_lossy = true);
                any = true;
            }
        }

        moves.apply(&mut self.picture);
        any
    }

    /// Notes that `area` of the mirror itself has been sent losslessly.
    pub fn record_refined(&mut self, area: Rect) {
        self.picture.rows_mut(area).flatten().for_each(|pixel| *pixel &= COLOUR);
    }

    pub fn lossy_pixels(&self, tile: Rect) -> Mask {
        let mut mask = Mask::EMPTY;
        for (bits, row) in mask.0.iter_mut().zip(self.frame().rows(tile)) {
            *bits = row
                .iter()
                .rev()
                .fold(0, |bits, pixel| (bits << 1) | u64::from(pixel & LOSSY != 0));
        }
        mask
    }

    pub fn is_exact_at(&self, area: Rect) -> bool {
        self.frame().rows(area).flatten().fold(0, |all, pixel| all | pixel) & LOSSY == 0
    }

    /// Whether the viewer has exactly what was captured.
    pub fn is_exact(&self) -> bool {
        self.tiles.iter().all(|tile| !tile.is_damaged && !tile.may_be_lossy)
    }
}
