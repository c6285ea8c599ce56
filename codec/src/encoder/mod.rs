//! The host's half: decides what one viewer needs, and in which form.

mod classify;
mod mask;
mod mirror;
mod pieces;
mod writer;

use std::time::{Duration, Instant};

use mask::{Mask, TILE};
use mirror::{Mirror, Tile};
use pieces::{Piece, Pieces};
use writer::Writer;

use crate::format::MAX_CARRIED;
use crate::{Error, Frame, Rect};

/// An update takes no more tiles once it has this many pixels. The rest is room for what joining pieces adds.
const FULL: usize = MAX_CARRIED / 9 * 8 - TILE * TILE;
/// Lossy pixels are refined when none have been sent for this long...
const CALM: Duration = Duration::from_millis(150);
/// ...or, beside something that never calms down, when their own tile has not changed for this long.
const LONG_REST: Duration = Duration::from_millis(1500);
/// How much of the link's time the photographs of one update may take.
const PHOTO_TIME: f64 = 0.06;

/// What an update may cost.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// `None` if nothing may be lossy.
    bytes_per_second: Option<f64>,
}

impl Budget {
    /// Whatever it takes: every pixel is sent losslessly at once.
    pub const EXACT: Self = Self { bytes_per_second: None };

    /// For a link of this speed.
    pub fn link(bytes_per_second: f64) -> Self {
        Self { bytes_per_second: Some(bytes_per_second) }
    }
}

/// Makes the updates for one viewer. Every update that it returns must reach that viewer's decoder, in order.
pub struct Encoder {
    mirror: Mirror,
    pieces: Pieces,
    writer: Writer,
    /// When the last lossy update was made.
    busy_at: Option<Instant>,
    /// What the viewer was last told about being exact; `None` if it has yet to learn the screen's size.
    told_exact: Option<bool>,
}

impl Encoder {
    /// An encoder for a viewer that has nothing yet.
    pub fn new() -> Result<Self, Error> {
        let writer = Writer::new()?;
        Ok(Self { mirror: Mirror::default(), pieces: Pieces::default(), writer, busy_at: None, told_exact: None })
    }

    /// The update for what has changed, if anything has. `damage` is a hint: it must cover every change since the last
    /// call, but is confirmed by comparison. The first frame, and one of a new size, count as wholly damaged.
    pub fn encode(
        &mut self,
        frame: Frame<'_>,
        damage: &[Rect],
        budget: Budget,
        now: Instant,
    ) -> Result<Option<&[u8]>, Error> {
        let bounds = frame.bounds();
        if self.told_exact.is_none() || bounds != self.mirror.frame().bounds() {
            (self.mirror, self.told_exact) = (Mirror::new(bounds.width, bounds.height)?, None);
        }
        damage.iter().for_each(|&area| self.mirror.damage(area));
        self.pieces.clear();
        for index in 0..self.mirror.tiles.len() {
            let Tile { area, is_damaged, .. } = self.mirror.tiles[index];
            if is_damaged && self.pieces.pixels() < FULL {
                let changes = Mask::differences(frame, self.mirror.frame(), area);
                let tile = &mut self.mirror.tiles[index];
                tile.is_damaged = false;
                if !changes.is_empty() {
                    tile.changed_at = Some(now);
                    self.pieces.add(frame, area, &changes);
                }
            }
        }
        self.write_pieces(frame, budget, now)?;
        self.finish()
    }

    /// Whether the last frame had more changes than fit one update, so that [`Self::encode`] is due again.
    pub fn has_backlog(&self) -> bool {
        self.mirror.tiles.iter().any(|tile| tile.is_damaged)
    }

    fn write_pieces(&mut self, frame: Frame<'_>, budget: Budget, now: Instant) -> Result<(), Error> {
        // Below this size a JPEG's header outweighs what it saves.
        let is_large = |area: Rect| area.area() >= 2048 && area.width.min(area.height) >= 8;
        let is_lossy = |piece: &&Piece| budget.bytes_per_second.is_some() && piece.is_photo && is_large(piece.area);
        let pieces = self.pieces.finish();
        let lossy_pixels: usize = pieces.iter().filter(is_lossy).map(|piece| piece.area.area()).sum();
        if let (1.., Some(rate)) = (lossy_pixels, budget.bytes_per_second) {
            self.writer.jpeg.aim_at(rate * PHOTO_TIME / lossy_pixels as f64)?;
            self.busy_at = Some(now);
        }
        // Pieces may overlap, so the lossy ones go underneath.
        for piece in pieces.iter().filter(is_lossy) {
            self.writer.jpeg(frame, piece.area)?;
            self.mirror.record(frame, piece.area, true);
        }
        for piece in pieces.iter().filter(|piece| !is_lossy(piece)) {
            self.writer.lossless(frame, piece);
            self.mirror.record(frame, piece.area, false);
        }
        Ok(())
    }

    /// When [`Self::refine`] will next have work; `None` while nothing is lossy.
    pub fn next_refinement(&self) -> Option<Instant> {
        self.mirror.tiles.iter().filter_map(|tile| self.refinement_due(tile)).min()
    }

    fn refinement_due(&self, tile: &Tile) -> Option<Instant> {
        let busy_at = self.busy_at.filter(|_| tile.may_be_lossy)?;
        let changed_at = tile.changed_at.unwrap_or(busy_at);
        Some((busy_at + CALM).min(changed_at + LONG_REST))
    }

    /// An update of roughly `bytes`, and one tile at least, that makes resting lossy pixels exact.
    pub fn refine(&mut self, bytes: usize, now: Instant) -> Result<Option<&[u8]>, Error> {
        self.pieces.clear();
        for index in 0..self.mirror.tiles.len() {
            let tile = self.mirror.tiles[index];
            // A photograph takes a little over a byte a pixel.
            if self.pieces.pixels() <= bytes.min(FULL) && self.refinement_due(&tile).is_some_and(|due| due <= now) {
                self.pieces.add(self.mirror.frame(), tile.area, &self.mirror.lossy_pixels(tile.area));
                self.mirror.tiles[index].may_be_lossy = false;
            }
        }
        for piece in self.pieces.finish() {
            self.writer.lossless(self.mirror.frame(), piece);
            self.mirror.record_refined(piece.area);
        }
        self.finish()
    }

    fn finish(&mut self) -> Result<Option<&[u8]>, Error> {
        let (screen, is_exact) = (self.mirror.frame().bounds(), self.mirror.is_exact());
        if screen.is_empty() || (self.writer.is_empty() && self.told_exact == Some(is_exact)) {
            return Ok(None);
        }
        self.told_exact = Some(is_exact);
        self.writer.finish(screen, is_exact).map(Some)
    }
}
