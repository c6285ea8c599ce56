//! Notices where photographic content keeps changing, and sends that area as video.
//!
//! The stream covers one rectangle, but only the parts that changed and are not text are painted from it. So a window
//! or subtitle over a film, and everything between two films, stays exact.

use std::time::{Duration, Instant};

use super::classify::Kind;
use super::mirror::Mirror;
use super::pieces::Piece;
use super::writer::Writer;
use crate::video::{self, VideoEncoder};
use crate::{Error, Frame, Rect};

/// A tile is playing once it has had this many photographic changes, none longer than this after the last.
const PLAYING: u8 = 3;
const GAP: Duration = Duration::from_millis(200);
/// Anything smaller is cheap enough as it is.
const LEAST: (usize, usize) = (96, 64);
const MARGIN: usize = 16;
/// A new rectangle costs a key frame, so it is not chosen more often than this.
const RESTART: Duration = Duration::from_millis(700);
/// A stream that has had little or nothing to carry for this long is ended.
const STALE: Duration = Duration::from_secs(2);

/// How much of the link a film may take. The rest keeps each frame's time on the wire short.
const LINK_SHARE: f64 = 0.6;
/// More bytes a pixel than this buy little, so they are spent only if they are this small a share of the link.
const ENOUGH: (f64, f64) = (0.022, 0.1);
const QUANTISERS: (f64, f64) = (20.0, 44.0);

#[derive(Default)]
pub struct Film {
    /// For each tile: how many changes in a row, and when the last was.
    heat: Vec<(u8, Option<Instant>)>,
    stream: Option<Stream>,
    parts: Vec<Rect>,
    /// How long the link may have taken over the last update, and so held back the next.
    held: Duration,
}

struct Stream {
    encoder: Box<dyn VideoEncoder>,
    area: Rect,
    started_at: Instant,
    /// Pixels that have played outside `area`.
    missed: usize,
    /// When it last had a frame, and when one that filled a fair part of it.
    used_at: Option<Instant>,
    filled_at: Instant,
    quantiser: f64,
    /// Seconds between frames, smoothed.
    interval: f64,
}

impl Film {
    pub fn new(mirror: &Mirror) -> Self {
        Self {
            heat: vec![(0, None); mirror.tiles.len()],
            ..Self::default()
        }
    }

    pub fn handle_sent(&mut self, link_time: Duration) {
        // The rate of a reliable stream on a lossy path swings by this much.
        self.held = 3 * link_time;
    }

    pub fn handle_wait(&mut self, wait: Duration) {
        self.held = self.held.max(wait);
    }

    /// Whether anything but text at `area` is part of a film.
    pub fn is_playing_at(&self, area: Rect, now: Instant) -> bool {
        self.stream
            .as_ref()
            .is_some_and(|it| it.area.contains(area) && it.used_at.is_some_and(|at| now - at < GAP + self.held))
    }

    /// Sends those of `pieces` that are film, and takes them out.
    pub fn write(
        &mut self,
        frame: Frame<'_>,
        pieces: &mut Vec<Piece>,
        (mirror, writer): (&mut Mirror, &mut Writer),
        bytes_per_second: f64,
        now: Instant,
    ) -> Result<bool, Error> {
        let playing = self.warm(pieces, mirror, now);
        self.follow(playing, frame.bounds(), now)?;

        let Some(stream) = &mut self.stream else {
            return Ok(false);
        };

        let area = stream.area;
        let part_of = |piece: &Piece| {
            if piece.kind == Kind::Photo {
                piece.area.intersection(area)
            } else {
                Rect::default()
            }
        };

        let pixels: usize = pieces.iter().map(|piece| part_of(piece).area()).sum();

        // A frame costs as much time for one small part as for the whole.
        if 64 * pixels < area.area() {
            return Ok(false);
        }

        self.parts.clear();
        for index in (0..pieces.len()).rev() {
            let part = part_of(&pieces[index]);
            if !part.is_empty() {
                let piece = pieces.swap_remove(index);
                pieces.extend(piece.area.around(part).map(|rest| Piece::new(rest, Kind::Photo)));
                self.parts.push(in_pairs(part, area));
            }
        }

        let bytes = writer.video(
            stream.encoder.as_mut(),
            frame,
            area,
            &self.parts,
            stream.quantiser.round() as u8,
        )?;

        stream.adapt(bytes, bytes_per_second, now);
        self.parts.iter().for_each(|&part| mirror.record(frame, part, true));
        Ok(true)
    }

    /// Returns the rectangle around the pieces that are playing.
    fn warm(&mut self, pieces: &[Piece], mirror: &Mirror, now: Instant) -> Rect {
        let mut playing = Rect::default();
        for piece in pieces
            .iter()
            .filter(|piece| piece.kind == Kind::Photo && piece.area.width.min(piece.area.height) >= 16)
        {
            for index in mirror.tiles_in(piece.area) {
                let (count, last) = &mut self.heat[index];
                *count = match last.replace(now).map(|last| now - last) {
                    Some(Duration::ZERO) => *count,
                    Some(gap) if gap < GAP + self.held => count.saturating_add(1),
                    _ => 1,
                };

                if *count >= PLAYING {
                    playing = playing.union(piece.area);
                }
            }
        }
        playing
    }

    /// Starts, moves or ends the stream, so that it covers what is `playing` and not much else.
    fn follow(&mut self, mut playing: Rect, screen: Rect, now: Instant) -> Result<(), Error> {
        if let Some(stream) = &mut self.stream {
            if 3 * playing.intersection(stream.area).area() > stream.area.area() {
                stream.filled_at = now;
            }

            if now - stream.filled_at < STALE {
                // What plays beyond the edge goes by dearer means, until that has cost about as much as a key frame.
                stream.missed += playing.area() - playing.intersection(stream.area).area();
                if 2 * stream.missed < stream.area.area() || now - stream.started_at < RESTART {
                    return Ok(());
                }
                playing = playing.union(stream.area);
            }
        }

        // Its edges may be too flat, or cut too thin by the tiles, to have counted. Still pixels cost next to nothing.
        let x = playing.x.saturating_sub(MARGIN);
        let y = playing.y.saturating_sub(MARGIN);
        let area = in_macroblocks(
            Rect::new(x, y, playing.right() + MARGIN - x, playing.bottom() + MARGIN - y),
            screen,
        );
        self.stream = None;
        if playing.width >= LEAST.0 && playing.height >= LEAST.1 && video::fits(area) {
            let encoder = video::new_encoder()?;
            self.stream = Some(Stream {
                encoder,
                area,
                started_at: now,
                missed: 0,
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
    /// Steers the quantiser, of which six steps halve a frame, towards the size that the link can afford.
    fn adapt(&mut self, bytes: usize, bytes_per_second: f64, now: Instant) {
        // A key frame says nothing of the frames to come.
        let Some(last) = self.used_at.replace(now) else { return };
        // Frames that come further apart may do so because they are too large, which must not excuse their size.
        self.interval += ((now - last).as_secs_f64().min(1.0 / 24.0) - self.interval) / 8.0;

        let affordable = bytes_per_second * self.interval;
        let target = (LINK_SHARE * affordable)
            .min((ENOUGH.0 * self.area.area() as f64 * (30.0 * self.interval).min(1.0)).max(ENOUGH.1 * affordable));
        let step = (bytes as f64 / target).log2().clamp(-0.5, 2.0);
        self.quantiser = (self.quantiser + step).clamp(QUANTISERS.0, QUANTISERS.1);
    }
}

/// `area`, grown to whole macroblocks as far as the screen has room, and to an even size in any case.
fn in_macroblocks(area: Rect, screen: Rect) -> Rect {
    let width = area.width.next_multiple_of(16).min(screen.width & !1);
    let height = area.height.next_multiple_of(16).min(screen.height & !1);
    Rect::new(
        area.x.min(screen.width - width),
        area.y.min(screen.height - height),
        width,
        height,
    )
}

/// `part`, grown to the pairs of pixels that share a colour in the stream at `area`.
fn in_pairs(part: Rect, area: Rect) -> Rect {
    let x = part.x - (part.x - area.x) % 2;
    let y = part.y - (part.y - area.y) % 2;
    Rect::new(
        x,
        y,
        (part.right() - x).next_multiple_of(2),
        (part.bottom() - y).next_multiple_of(2),
    )
}
