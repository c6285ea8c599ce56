//! The host's half: decides what one viewer needs, and in which form.
//!
//! Each frame passes through these stages, and each takes what it can do cheaply: comparison with the `mirror`, `reuse`
//! of what the viewer has, `film`, and last the remaining `pieces`, as JPEG or losslessly.

mod cache;
mod classify;
mod film;
mod mask;
mod mirror;
mod motion;
mod pieces;
mod reuse;
mod writer;

use std::time::{Duration, Instant};

use classify::{Kind, classify};
use film::Film;
use mask::Mask;
use mirror::{Mirror, Tile};
use pieces::{Piece, Pieces};
use reuse::Reuse;
use writer::Writer;

use crate::format::{MAX_CARRIED, TILE};
use crate::moves::Shift;
use crate::{Error, Frame, HAS_H264, Rect};

/// An update takes no more tiles once it has this many pixels. The rest is room for what joining pieces adds.
const FULL: usize = MAX_CARRIED / 9 * 8 - TILE * TILE;
/// Lossy pixels are refined when none have been sent or moved for this long...
const CALM: Duration = Duration::from_millis(120);
/// ...or, beside something that never calms down, when their own tile has not changed for this long.
const LONG_REST: Duration = Duration::from_secs(3);
/// How much of the link's time the photographs of one update may take, in seconds.
const PHOTO_TIME: f64 = 0.06;
/// Photographs of fewer pixels than the link carries bytes in this time, up to this many, are sent losslessly at once.
const TRIFLE: (f64, usize) = (0.001, 1 << 16);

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
        Self {
            bytes_per_second: Some(bytes_per_second),
        }
    }
}

/// Makes the updates for one viewer. Every update that it returns must reach that viewer's decoder, in order.
pub struct Encoder {
    mirror: Mirror,
    changed: Vec<usize>,
    reuse: Reuse,
    film: Film,
    uses_h264: bool,
    pieces: Pieces,
    writer: Writer,
    /// When lossy pixels were last sent or moved.
    busy_at: Option<Instant>,
    /// What the viewer was last told about being exact; `None` if it has yet to learn the screen's size.
    told_exact: Option<bool>,
}

impl Encoder {
    /// An encoder for a viewer that has nothing yet.
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            mirror: Mirror::default(),
            changed: Vec::new(),
            reuse: Reuse::default(),
            film: Film::default(),
            uses_h264: false,
            pieces: Pieces::default(),
            writer: Writer::new()?,
            busy_at: None,
            told_exact: None,
        })
    }

    /// Tells it whether the viewer can read H.264. It matters only if this build [has it](HAS_H264) too.
    pub fn allow_h264(&mut self, is_allowed: bool) {
        self.uses_h264 = is_allowed && HAS_H264;
    }

    /// Tells it that the next changes have had to wait this long for the link or the viewer. A film whose frames come
    /// far apart for that reason is then still taken for one.
    pub fn handle_wait(&mut self, wait: Duration) {
        self.film.handle_wait(wait);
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
            (self.reuse, self.film) = (Reuse::new(&self.mirror)?, Film::new(&self.mirror));
        }

        damage.iter().for_each(|&area| self.mirror.damage(area));
        self.find_changes(frame);

        let mut is_busy = self.reuse.apply(
            frame,
            &mut self.mirror,
            &mut self.changed,
            &self.film,
            &mut self.writer,
            now,
        );

        self.collect_pieces(frame, now);

        let pieces = self.pieces.finish();
        if let Some(rate) = budget.bytes_per_second {
            if self.uses_h264 {
                is_busy |= self
                    .film
                    .write(frame, pieces, (&mut self.mirror, &mut self.writer), rate, now)?;
            }
            is_busy |= write_jpegs(frame, pieces, (&mut self.mirror, &mut self.writer), rate)?;
        }

        // Pieces may overlap, so these come last, over the lossy ones.
        for piece in pieces {
            self.writer.lossless(frame, piece, &self.mirror)?;
            self.mirror.record(frame, piece.area, false);
        }

        let Some(update) = finish(&self.mirror, &mut self.writer, &mut self.told_exact)? else {
            return Ok(None);
        };

        // The time that the link takes over an update is not time in which the screen was still.
        let seconds = budget.bytes_per_second.map_or(0.0, |rate| update.len() as f64 / rate);
        let link_time = Duration::from_secs_f64(seconds.min(10.0));
        self.film.handle_sent(link_time);
        if is_busy {
            self.busy_at = Some(now + link_time);
        }

        Ok(Some(update))
    }

    /// Whether the last frame had more changes than fit one update, so that [`Self::encode`] is due again.
    pub fn has_backlog(&self) -> bool {
        self.mirror.tiles.iter().any(|tile| tile.is_damaged)
    }

    fn find_changes(&mut self, frame: Frame<'_>) {
        self.changed.clear();
        for index in 0..self.mirror.tiles.len() {
            let tile = &mut self.mirror.tiles[index];
            let area = tile.area;
            let is_damaged = std::mem::take(&mut tile.is_damaged);
            if is_damaged && !motion::has_moved(frame, self.mirror.frame(), area, Shift(0, 0)) {
                self.changed.push(index);
            }
        }
    }

    fn collect_pieces(&mut self, frame: Frame<'_>, now: Instant) {
        self.pieces.clear();
        for &index in &self.changed {
            if self.pieces.pixels() >= FULL {
                self.mirror.tiles[index].is_damaged = true;
                continue;
            }

            let tile = self.mirror.tiles[index].area;
            let changes = Mask::differences(frame, self.mirror.frame(), tile);
            changes.cover(tile, &mut |area| {
                let is_film = self.film.is_playing_at(area, now);
                let piece = |area| match classify(frame, area) {
                    Kind::Plain => Piece::new(area, if is_film { Kind::Photo } else { Kind::Text }),
                    kind => Piece::new(area, kind),
                };

                // What lies still over a film, such as a subtitle or a window's corner, must not be swept up with it.
                let whole = piece(area);
                let hole = (is_film || whole.kind == Kind::Photo)
                    .then(|| changes.hole(tile, area))
                    .flatten();
                match hole.filter(|&hole| classify(frame, hole) != Kind::Photo) {
                    Some(hole) => area.around(hole).for_each(|rest| self.pieces.add(piece(rest))),
                    None => self.pieces.add(whole),
                }
            });
        }
    }

    /// When [`Self::refine`] will next have work; `None` while nothing is lossy.
    pub fn next_refinement(&self) -> Option<Instant> {
        self.mirror
            .tiles
            .iter()
            .filter_map(|tile| self.refinement_due(tile))
            .min()
    }

    fn refinement_due(&self, tile: &Tile) -> Option<Instant> {
        let busy_at = self.busy_at.filter(|_| tile.may_be_lossy)?;
        Some((busy_at + CALM).min(tile.changed_at.unwrap_or(busy_at) + LONG_REST))
    }

    /// An update of roughly `bytes`, and one tile at least, that makes resting lossy pixels exact.
    pub fn refine(&mut self, bytes: usize, now: Instant) -> Result<Option<&[u8]>, Error> {
        self.pieces.clear();
        for index in 0..self.mirror.tiles.len() {
            let tile = self.mirror.tiles[index];
            // A photograph takes about a byte a pixel.
            if self.pieces.pixels() <= bytes.min(FULL) && self.refinement_due(&tile).is_some_and(|due| due <= now) {
                self.mirror.lossy_pixels(tile.area).cover(tile.area, &mut |area| {
                    let is_text = classify(self.mirror.frame(), area) == Kind::Text;
                    self.pieces
                        .add(Piece::new(area, if is_text { Kind::Text } else { Kind::Photo }));
                });
                self.mirror.tiles[index].may_be_lossy = false;
            }
        }

        for piece in self.pieces.finish() {
            self.writer.lossless(self.mirror.frame(), piece, &self.mirror)?;
            self.mirror.record_refined(piece.area);
        }

        finish(&self.mirror, &mut self.writer, &mut self.told_exact)
    }
}

/// The update, if there is anything to tell.
fn finish<'w>(
    mirror: &Mirror,
    writer: &'w mut Writer,
    told_exact: &mut Option<bool>,
) -> Result<Option<&'w [u8]>, Error> {
    let screen = mirror.frame().bounds();
    let is_exact = mirror.is_exact();
    if screen.is_empty() || (writer.is_empty() && *told_exact == Some(is_exact)) {
        return Ok(None);
    }
    *told_exact = Some(is_exact);
    writer.finish(screen, is_exact).map(Some)
}

/// Sends those of `pieces` that are worth a JPEG, and takes them out. Returns whether there were any.
fn write_jpegs(
    frame: Frame<'_>,
    pieces: &mut Vec<Piece>,
    (mirror, writer): (&mut Mirror, &mut Writer),
    bytes_per_second: f64,
) -> Result<bool, Error> {
    // Below this size a JPEG's padding outweighs what it saves.
    let is_worth_it =
        |it: &Piece| it.kind == Kind::Photo && it.area.area() >= 256 && it.area.width.min(it.area.height) >= 4;
    let pixels: usize = pieces
        .iter()
        .filter(|piece| is_worth_it(piece))
        .map(|piece| piece.area.area())
        .sum();
    if pixels <= ((bytes_per_second * TRIFLE.0) as usize).min(TRIFLE.1) {
        return Ok(false);
    }

    writer.jpeg.aim_at(bytes_per_second * PHOTO_TIME / pixels as f64)?;
    for piece in pieces.extract_if(.., |piece| is_worth_it(piece)) {
        writer.jpeg(frame, piece.area)?;
        mirror.record(frame, piece.area, true);
    }
    Ok(true)
}
