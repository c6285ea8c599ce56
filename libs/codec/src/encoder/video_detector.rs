//! Detects where photographic content keeps changing, and sends that area as an H.264 stream.
//!
//! The stream covers one rectangle, but the viewer paints only the parts of it that changed and are not text. So a
//! window or a subtitle over a video, and everything between two videos, stays exact.

use std::time::{Duration, Instant};

use super::classify::Content;
use super::reference::ReferenceFrame;
use super::regions::Region;
use super::writer::UpdateWriter;
use crate::video::{self, VideoEncoder};
use crate::{Error, Frame, Rect};

/// A tile counts as playing video after this many photographic changes, each within `MAX_FRAME_GAP` of the last.
const CHANGES_TO_PLAY: u8 = 3;
const MAX_FRAME_GAP: Duration = Duration::from_millis(200);
/// A smaller area is cheap enough without H.264.
const MIN_WIDTH: usize = 96;
const MIN_HEIGHT: usize = 64;
const MARGIN: usize = 16;
/// A new rectangle costs a key frame, so the stream is not restarted more often than this.
const MIN_RESTART_INTERVAL: Duration = Duration::from_millis(700);
/// A stream that has had little or nothing to carry for this long is ended.
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);

/// The share of the link that video may take. The headroom keeps each frame's time on the wire short.
const LINK_SHARE: f64 = 0.6;
/// More bytes per pixel than this add little quality. They are spent only up to `SPARE_LINK_SHARE` of the link.
const ENOUGH_BYTES_PER_PIXEL: f64 = 0.022;
const SPARE_LINK_SHARE: f64 = 0.1;
const MIN_QUANTISER: f64 = 20.0;
const MAX_QUANTISER: f64 = 44.0;

#[derive(Default)]
pub struct VideoDetector {
    activity: Vec<TileActivity>,
    stream: Option<Stream>,
    parts: Vec<Rect>,
    /// How long the link may have needed for the last update, and so delayed the next.
    link_delay: Duration,
}

/// The recent photographic changes of one tile.
#[derive(Clone, Copy, Default)]
struct TileActivity {
    changes_in_a_row: u8,
    changed_at: Option<Instant>,
}

struct Stream {
    encoder: Box<dyn VideoEncoder>,
    area: Rect,
    started_at: Instant,
    /// Pixels that have played outside `area`.
    pixels_outside: usize,
    /// When it last encoded a frame.
    used_at: Option<Instant>,
    /// When video last played in more than a third of `area`.
    filled_at: Instant,
    quantiser: f64,
    /// Seconds between frames, smoothed.
    interval: f64,
}

impl VideoDetector {
    pub fn new(reference: &ReferenceFrame) -> Self {
        Self {
            activity: vec![TileActivity::default(); reference.tiles.len()],
            ..Self::default()
        }
    }

    pub fn handle_sent(&mut self, link_time: Duration) {
        // The throughput of a reliable stream on a lossy path varies by this factor.
        self.link_delay = 3 * link_time;
    }

    pub fn handle_wait(&mut self, wait: Duration) {
        self.link_delay = self.link_delay.max(wait);
    }

    /// Whether `area` lies within a video that is playing.
    pub fn is_playing_at(&self, area: Rect, now: Instant) -> bool {
        let Some(stream) = &self.stream else {
            return false;
        };
        stream.area.contains(area)
            && stream
                .used_at
                .is_some_and(|at| now - at < MAX_FRAME_GAP + self.link_delay)
    }

    /// Encodes the regions that are video, and removes them from `regions`. Returns whether it wrote a frame.
    pub fn write(
        &mut self,
        frame: Frame<'_>,
        regions: &mut Vec<Region>,
        reference: &mut ReferenceFrame,
        writer: &mut UpdateWriter,
        bytes_per_second: f64,
        now: Instant,
    ) -> Result<bool, Error> {
        let playing = self.track_activity(regions, reference, now);
        self.update_stream(playing, frame.bounds(), now)?;

        let Some(stream) = &mut self.stream else {
            return Ok(false);
        };

        let area = stream.area;
        let part_of = |region: &Region| {
            if region.kind == Content::Photo {
                region.area.intersection(area)
            } else {
                Rect::default()
            }
        };

        let pixels: usize = regions.iter().map(|region| part_of(region).area()).sum();

        // Encoding a frame takes as long for one small part as for the whole area.
        if 64 * pixels < area.area() {
            return Ok(false);
        }

        self.parts.clear();
        for index in (0..regions.len()).rev() {
            let part = part_of(&regions[index]);
            if !part.is_empty() {
                let region = regions.swap_remove(index);
                regions.extend(region.area.around(part).map(|rest| Region::new(rest, Content::Photo)));
                self.parts.push(align_to_chroma(part, area));
            }
        }

        let bytes = writer.video(
            stream.encoder.as_mut(),
            frame,
            area,
            &self.parts,
            stream.quantiser.round() as u8,
        )?;

        stream.adapt_quantiser(bytes, bytes_per_second, now);
        for &part in &self.parts {
            reference.record(frame, part, true);
        }
        Ok(true)
    }

    /// Counts the photographic changes of each tile. Returns the bounding box of the regions that are playing video.
    fn track_activity(&mut self, regions: &[Region], reference: &ReferenceFrame, now: Instant) -> Rect {
        let mut playing = Rect::default();
        for region in regions {
            if region.kind != Content::Photo || region.area.width.min(region.area.height) < 16 {
                continue;
            }

            for index in reference.tiles_in(region.area) {
                let tile = &mut self.activity[index];
                let gap = tile.changed_at.replace(now).map(|last| now - last);
                tile.changes_in_a_row = match gap {
                    // Another region of the same frame has counted this tile already.
                    Some(Duration::ZERO) => tile.changes_in_a_row,
                    Some(gap) if gap < MAX_FRAME_GAP + self.link_delay => tile.changes_in_a_row.saturating_add(1),
                    _ => 1,
                };

                if tile.changes_in_a_row >= CHANGES_TO_PLAY {
                    playing = playing.union(region.area);
                }
            }
        }
        playing
    }

    /// Starts, moves or ends the stream, so that it covers what is `playing` and not much else.
    fn update_stream(&mut self, mut playing: Rect, screen: Rect, now: Instant) -> Result<(), Error> {
        if let Some(stream) = &mut self.stream {
            if 3 * playing.intersection(stream.area).area() > stream.area.area() {
                stream.filled_at = now;
            }

            if now - stream.filled_at < IDLE_TIMEOUT {
                // Video outside the stream goes as JPEG, until that has cost about as much as a key frame.
                stream.pixels_outside += playing.area() - playing.intersection(stream.area).area();
                if 2 * stream.pixels_outside < stream.area.area() || now - stream.started_at < MIN_RESTART_INTERVAL {
                    return Ok(());
                }
                playing = playing.union(stream.area);
            }
        }

        // Add a margin: the video's edges may be too flat, or cut too thin by tiles, to have been detected. Pixels that
        // do not change cost almost nothing.
        let x = playing.x.saturating_sub(MARGIN);
        let y = playing.y.saturating_sub(MARGIN);
        let area = align_to_macroblocks(
            Rect::new(x, y, playing.right() + MARGIN - x, playing.bottom() + MARGIN - y),
            screen,
        );
        self.stream = None;
        if playing.width >= MIN_WIDTH && playing.height >= MIN_HEIGHT && video::fits(area) {
            let encoder = video::new_encoder()?;
            self.stream = Some(Stream {
                encoder,
                area,
                started_at: now,
                pixels_outside: 0,
                used_at: None,
                filled_at: now,
                quantiser: 26.0,
                interval: 1.0 / 30.0,
            });
        }
        Ok(())
    }
}

impl Stream {
    /// Rate control: steers the quantiser towards the frame size that the link can afford. Six steps halve a frame.
    fn adapt_quantiser(&mut self, bytes: usize, bytes_per_second: f64, now: Instant) {
        // The size of the key frame says nothing about the frames that follow.
        let Some(last) = self.used_at.replace(now) else { return };
        // The interval is capped: frames may be far apart because they are too large, which must not raise the target.
        self.interval += ((now - last).as_secs_f64().min(1.0 / 24.0) - self.interval) / 8.0;

        let affordable = bytes_per_second * self.interval;
        let enough = ENOUGH_BYTES_PER_PIXEL * self.area.area() as f64 * (30.0 * self.interval).min(1.0);
        let useful = enough.max(SPARE_LINK_SHARE * affordable);
        let target = (LINK_SHARE * affordable).min(useful);

        let step = (bytes as f64 / target).log2().clamp(-0.5, 2.0);
        self.quantiser = (self.quantiser + step).clamp(MIN_QUANTISER, MAX_QUANTISER);
    }
}

/// Grows `area` to whole macroblocks as far as the screen has room. The result always has an even size.
fn align_to_macroblocks(area: Rect, screen: Rect) -> Rect {
    let width = area.width.next_multiple_of(16).min(screen.width & !1);
    let height = area.height.next_multiple_of(16).min(screen.height & !1);
    Rect::new(
        area.x.min(screen.width - width),
        area.y.min(screen.height - height),
        width,
        height,
    )
}

/// Grows `part` to the 2x2 blocks of pixels that share a chroma sample in the stream at `area`.
fn align_to_chroma(part: Rect, area: Rect) -> Rect {
    let x = part.x - (part.x - area.x) % 2;
    let y = part.y - (part.y - area.y) % 2;
    Rect::new(
        x,
        y,
        (part.right() - x).next_multiple_of(2),
        (part.bottom() - y).next_multiple_of(2),
    )
}
