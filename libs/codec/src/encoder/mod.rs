//! The host's half of the codec: decides what one viewer needs, and in which form.
//!
//! Each frame passes through these stages, and each stage takes the pixels that it can send cheaply:
//!
//! 1. Damaged tiles are compared with the `reference` frame, to find those that really changed.
//! 2. `reuse` copies pixels that the viewer already has, found by `motion` search or in the tile `cache`.
//! 3. The remaining pixels are gathered into `regions`, and `classify` tells text from photographs.
//! 4. The `video_detector` sends photographic regions that keep changing as H.264.
//! 5. Other photographs go as JPEG, and everything else goes losslessly.
//!
//! When the screen is at rest, [`Encoder::refine`] sends the lossy pixels again losslessly.

mod cache;
mod classify;
mod mask;
mod motion;
mod reference;
mod regions;
mod reuse;
mod video_detector;
mod writer;

use std::time::{Duration, Instant};

use classify::{Content, classify};
use mask::Mask;
use reference::{ReferenceFrame, Tile};
use regions::{Region, RegionList};
use reuse::Reuse;
use video_detector::VideoDetector;
use writer::UpdateWriter;

use crate::format::{MAX_UPDATE_PIXELS, TILE};
use crate::moves::Shift;
use crate::{Error, Frame, HAS_H264, Rect};

/// An update takes no more tiles once it has this many pixels. The rest is room for what merging regions adds.
const PIXEL_LIMIT: usize = MAX_UPDATE_PIXELS / 9 * 8 - TILE * TILE;
/// Lossy pixels are refined when none have been sent or moved for this long...
const REFINE_DELAY: Duration = Duration::from_millis(120);
/// ...or, if another part of the screen keeps changing, when their own tile has not changed for this long.
const TILE_REFINE_DELAY: Duration = Duration::from_secs(3);
/// How much of the link's time the photographs of one update may take, in seconds.
const JPEG_LINK_SECONDS: f64 = 0.06;
/// Small photographs are sent losslessly at once: those with no more pixels than the link carries bytes in this many
/// seconds, up to `SMALL_PHOTO_MAX_PIXELS`.
const SMALL_PHOTO_LINK_SECONDS: f64 = 0.001;
const SMALL_PHOTO_MAX_PIXELS: usize = 1 << 16;

/// The bandwidth that an update may use.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// `None` if nothing may be lossy.
    bytes_per_second: Option<f64>,
}

impl Budget {
    /// No limit: every pixel is sent losslessly at once.
    pub const EXACT: Self = Self { bytes_per_second: None };

    /// The budget for a link of this speed.
    pub fn link(bytes_per_second: f64) -> Self {
        Self {
            bytes_per_second: Some(bytes_per_second),
        }
    }
}

/// Makes the updates for one viewer. Every update that it returns must reach that viewer's decoder, in order.
pub struct Encoder {
    reference: ReferenceFrame,
    /// The indices of the tiles that differ from the reference frame.
    changed: Vec<usize>,
    reuse: Reuse,
    video_detector: VideoDetector,
    uses_h264: bool,
    regions: RegionList,
    writer: UpdateWriter,
    /// When lossy pixels were last sent or moved.
    lossy_at: Option<Instant>,
    /// The `EXACT` flag of the last update, or `None` if no update has told the viewer the screen's size yet.
    reported_exact: Option<bool>,
}

impl Encoder {
    /// An encoder for a viewer that has nothing yet.
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            reference: ReferenceFrame::default(),
            changed: Vec::new(),
            reuse: Reuse::default(),
            video_detector: VideoDetector::default(),
            uses_h264: false,
            regions: RegionList::default(),
            writer: UpdateWriter::new()?,
            lossy_at: None,
            reported_exact: None,
        })
    }

    /// Sets whether the viewer can decode H.264. It has an effect only if this build [has H.264](HAS_H264) too.
    pub fn allow_h264(&mut self, is_allowed: bool) {
        self.uses_h264 = is_allowed && HAS_H264;
    }

    /// Reports that the next changes had to wait this long for the link or the viewer. A video whose frames are far
    /// apart for that reason is then still detected as video.
    pub fn handle_wait(&mut self, wait: Duration) {
        self.video_detector.handle_wait(wait);
    }

    /// Returns the update for what has changed, or `None` if nothing has.
    ///
    /// `damage` is a hint: it must cover every change since the last call, and the encoder confirms it by comparing
    /// pixels. The first frame, and a frame of a new size, count as wholly damaged.
    pub fn encode(
        &mut self,
        frame: Frame<'_>,
        damage: &[Rect],
        budget: Budget,
        now: Instant,
    ) -> Result<Option<&[u8]>, Error> {
        let bounds = frame.bounds();
        if self.reported_exact.is_none() || bounds != self.reference.frame().bounds() {
            self.reset(bounds)?;
        }

        for &area in damage {
            self.reference.damage(area);
        }
        self.find_changes(frame);

        let mut has_lossy = self.reuse.apply(
            frame,
            &mut self.reference,
            &mut self.changed,
            &self.video_detector,
            &mut self.writer,
            now,
        );

        self.collect_regions(frame, now);

        let regions = self.regions.finish();
        if let Some(rate) = budget.bytes_per_second {
            if self.uses_h264 {
                has_lossy |=
                    self.video_detector
                        .write(frame, regions, &mut self.reference, &mut self.writer, rate, now)?;
            }
            has_lossy |= write_jpegs(frame, regions, &mut self.reference, &mut self.writer, rate)?;
        }

        // Regions may overlap, so the lossless ones come last and paint over the lossy ones.
        for region in regions {
            self.writer.lossless(frame, region, &self.reference)?;
            self.reference.record(frame, region.area, false);
        }

        let Some(update) = finish(&self.reference, &mut self.writer, &mut self.reported_exact)? else {
            return Ok(None);
        };

        // The time that the update spends on the link does not count as time in which the screen was at rest.
        let seconds = budget.bytes_per_second.map_or(0.0, |rate| update.len() as f64 / rate);
        let link_time = Duration::from_secs_f64(seconds.min(10.0));
        self.video_detector.handle_sent(link_time);
        if has_lossy {
            self.lossy_at = Some(now + link_time);
        }

        Ok(Some(update))
    }

    /// Whether the last frame had more changes than fit one update, so that [`Self::encode`] is due again.
    pub fn has_backlog(&self) -> bool {
        self.reference.tiles.iter().any(|tile| tile.is_damaged)
    }

    /// Starts again for a screen of a new size.
    fn reset(&mut self, screen: Rect) -> Result<(), Error> {
        self.reference = ReferenceFrame::new(screen.width, screen.height)?;
        self.reported_exact = None;
        self.reuse = Reuse::new(&self.reference)?;
        self.video_detector = VideoDetector::new(&self.reference);
        Ok(())
    }

    /// Clears the damage, and lists the damaged tiles that really differ from the reference frame.
    fn find_changes(&mut self, frame: Frame<'_>) {
        self.changed.clear();
        for index in 0..self.reference.tiles.len() {
            let tile = &mut self.reference.tiles[index];
            let area = tile.area;
            let is_damaged = std::mem::take(&mut tile.is_damaged);
            if is_damaged && !motion::matches_shifted(frame, self.reference.frame(), area, Shift(0, 0)) {
                self.changed.push(index);
            }
        }
    }

    /// Covers the pixels that still differ with classified regions. Tiles that do not fit this update stay damaged.
    fn collect_regions(&mut self, frame: Frame<'_>, now: Instant) {
        self.regions.clear();
        for &index in &self.changed {
            if self.regions.pixels() >= PIXEL_LIMIT {
                self.reference.tiles[index].is_damaged = true;
                continue;
            }

            let tile = self.reference.tiles[index].area;
            let changes = Mask::differences(frame, self.reference.frame(), tile);
            changes.cover(tile, &mut |area| {
                let is_video = self.video_detector.is_playing_at(area, now);
                let region = |area| match classify(frame, area) {
                    Content::Flat if is_video => Region::new(area, Content::Photo),
                    Content::Flat => Region::new(area, Content::Text),
                    kind => Region::new(area, kind),
                };

                // Cut out what lies unchanged over a video, such as a subtitle or a window's corner, so that it stays
                // exact.
                let whole = region(area);
                if (is_video || whole.kind == Content::Photo)
                    && let Some(hole) = changes.find_hole(tile, area)
                    && classify(frame, hole) != Content::Photo
                {
                    for rest in area.around(hole) {
                        self.regions.add(region(rest));
                    }
                } else {
                    self.regions.add(whole);
                }
            });
        }
    }

    /// When [`Self::refine`] will next have work; `None` while nothing is lossy.
    pub fn next_refinement(&self) -> Option<Instant> {
        self.reference
            .tiles
            .iter()
            .filter_map(|tile| self.refinement_due(tile))
            .min()
    }

    fn refinement_due(&self, tile: &Tile) -> Option<Instant> {
        let lossy_at = self.lossy_at.filter(|_| tile.may_be_lossy)?;
        Some((lossy_at + REFINE_DELAY).min(tile.changed_at.unwrap_or(lossy_at) + TILE_REFINE_DELAY))
    }

    /// Progressive refinement: returns an update that sends lossy pixels at rest again, losslessly. It has roughly
    /// `bytes` bytes, and at least one tile.
    pub fn refine(&mut self, bytes: usize, now: Instant) -> Result<Option<&[u8]>, Error> {
        self.regions.clear();
        for index in 0..self.reference.tiles.len() {
            let tile = self.reference.tiles[index];
            // A lossless photograph takes about one byte per pixel.
            if self.regions.pixels() <= bytes.min(PIXEL_LIMIT)
                && self.refinement_due(&tile).is_some_and(|due| due <= now)
            {
                self.reference.lossy_pixels(tile.area).cover(tile.area, &mut |area| {
                    let is_text = classify(self.reference.frame(), area) == Content::Text;
                    self.regions
                        .add(Region::new(area, if is_text { Content::Text } else { Content::Photo }));
                });
                self.reference.tiles[index].may_be_lossy = false;
            }
        }

        for region in self.regions.finish() {
            self.writer.lossless(self.reference.frame(), region, &self.reference)?;
            self.reference.record_refined(region.area);
        }

        finish(&self.reference, &mut self.writer, &mut self.reported_exact)
    }
}

/// Ends the update. Returns `None` if it has no instructions and the `EXACT` flag has not changed.
fn finish<'w>(
    reference: &ReferenceFrame,
    writer: &'w mut UpdateWriter,
    reported_exact: &mut Option<bool>,
) -> Result<Option<&'w [u8]>, Error> {
    let screen = reference.frame().bounds();
    let is_exact = reference.is_exact();
    if screen.is_empty() || (writer.is_empty() && *reported_exact == Some(is_exact)) {
        return Ok(None);
    }
    *reported_exact = Some(is_exact);
    writer.finish(screen, is_exact).map(Some)
}

/// Encodes the regions that suit JPEG, and removes them from `regions`. Returns whether there were any.
fn write_jpegs(
    frame: Frame<'_>,
    regions: &mut Vec<Region>,
    reference: &mut ReferenceFrame,
    writer: &mut UpdateWriter,
    bytes_per_second: f64,
) -> Result<bool, Error> {
    // Below this size a JPEG's padding outweighs what it saves.
    let suits_jpeg = |region: &Region| {
        region.kind == Content::Photo && region.area.area() >= 256 && region.area.width.min(region.area.height) >= 4
    };
    let pixels: usize = regions
        .iter()
        .filter(|region| suits_jpeg(region))
        .map(|region| region.area.area())
        .sum();
    if pixels <= ((bytes_per_second * SMALL_PHOTO_LINK_SECONDS) as usize).min(SMALL_PHOTO_MAX_PIXELS) {
        return Ok(false);
    }

    writer
        .jpeg
        .set_target_size(bytes_per_second * JPEG_LINK_SECONDS / pixels as f64)?;
    for region in regions.extract_if(.., |region| suits_jpeg(region)) {
        writer.jpeg(frame, region.area)?;
        reference.record(frame, region.area, true);
    }
    Ok(true)
}
