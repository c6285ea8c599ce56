//! The scenes that the host's screen shows. Every frame depends only on its number, which is drawn on it as a barcode.

use farhand_codec::{Frame, Rect};

use crate::Result;
use crate::content::Content;

pub const SCREEN: Rect = Rect::new(0, 0, 1920, 1080);
/// The area of the text page.
pub const PAGE: Rect = Rect::new(260, 110, 1400, 900);
/// The small patch that changes its colour at each key press.
pub const GLYPH: Rect = Rect::new(700, 500, 12, 20);
/// The area of the video.
const PLAYER: Rect = Rect::new(320, 180, 1280, 720);
const MAX_FRAMES: usize = 600;
const BITS: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Scene {
    /// The time from starting the viewer to its first picture
    Connect,
    /// A still page of text on a photograph
    Idle,
    /// A small patch that changes at each key
    Key,
    /// A page that moves, repainted whole
    Scroll,
    /// A window that moves over the photograph
    Drag,
    /// Three pages in turn
    Switch,
    /// A film
    Video,
}

impl Scene {
    pub fn fps(self) -> f64 {
        match self {
            Self::Video => 30.0,
            Self::Switch => 2.0,
            _ => 60.0,
        }
    }

    /// The area in which the scene changes.
    pub fn area(self) -> Rect {
        if self == Self::Video { PLAYER } else { PAGE }
    }
}

/// The pixels of the whole screen, to draw on.
pub struct Canvas<'a> {
    pixels: &'a mut [u32],
}

impl<'a> Canvas<'a> {
    pub fn new(pixels: &'a mut [u32]) -> Self {
        Self { pixels }
    }
    fn rows(&mut self, area: Rect) -> impl Iterator<Item = &mut [u32]> {
        self.pixels
            .chunks_mut(SCREEN.width)
            .skip(area.y)
            .take(area.height)
            .map(move |row| &mut row[area.x..area.right()])
    }

    pub fn fill(&mut self, area: Rect, colour: u32) {
        for row in self.rows(area) {
            row.fill(colour);
        }
    }

    fn copy(&mut self, area: Rect, source: Frame<'_>, (x, y): (usize, usize)) {
        let source_rows = source.rows(Rect { x, y, ..area });
        for (row, source_row) in self.rows(area).zip(source_rows) {
            row.copy_from_slice(source_row);
        }
    }
}

/// The cells of a number's barcode, and whether each is lit. The number's bits are followed by their complements.
fn barcode(number: usize) -> impl Iterator<Item = (Rect, bool)> {
    (0..2 * BITS).map(move |cell| {
        let bit = number >> (cell % BITS) & 1 == 1;
        let is_lit = if cell < BITS { bit } else { !bit };
        (Rect::new(352 + 16 * cell, 192, 16, 16), is_lit)
    })
}

/// Reads the frame number from a screen. Returns `None` while the barcode is only partly updated.
pub fn read_barcode(pixel: impl Fn(usize, usize) -> u32) -> Option<usize> {
    let is_lit = |cell: Rect| pixel(cell.x + 8, cell.y + 8) & 0x8000 != 0;
    let number = barcode(0)
        .take(BITS)
        .enumerate()
        .map(|(bit, (cell, _))| usize::from(is_lit(cell)) << bit)
        .sum();
    barcode(number).all(|(cell, lit)| is_lit(cell) == lit).then_some(number)
}

pub struct Scenes {
    content: Content,
    wallpaper: Vec<u32>,
    document: Vec<u32>,
    video: Vec<u32>,
}

impl Scenes {
    pub fn new(content: Content) -> Result<Self> {
        Ok(Self {
            wallpaper: content.video((SCREEN.width, SCREEN.height), 60, 1)?,
            document: content.document(PAGE.width, PAGE.height + (MAX_FRAMES * content.scroll_step).max(2026))?,
            video: content.video((PLAYER.width, PLAYER.height), 0, 132)?,
            content,
        })
    }

    fn wallpaper(&self) -> Frame<'_> {
        Frame::new(&self.wallpaper, SCREEN.width, SCREEN.height)
    }

    /// Paints the still picture that a scene starts from.
    pub fn paint_start(&self, scene: Scene, canvas: &mut Canvas<'_>) {
        canvas.copy(SCREEN, self.wallpaper(), (0, 0));
        self.paint(scene, 0, canvas);
    }

    /// Paints frame `number` over any earlier frame of the scene.
    pub fn paint(&self, scene: Scene, number: usize, canvas: &mut Canvas<'_>) {
        let document = Frame::new(&self.document, PAGE.width, self.document.len() / PAGE.width);
        match scene {
            Scene::Connect | Scene::Idle | Scene::Key | Scene::Scroll => {
                canvas.copy(PAGE, document, (0, number * self.content.scroll_step))
            }
            Scene::Switch => canvas.copy(PAGE, document, (0, number % 3 * 1013)),
            Scene::Drag => {
                let bounce = |step: usize, range: usize| ((number * step + range) % (2 * range)).abs_diff(range);
                let [dx, dy] = self.content.drag_step;
                canvas.copy(PAGE, self.wallpaper(), (PAGE.x, PAGE.y));
                canvas.copy(
                    Rect::new(PAGE.x + bounce(dx, 600), PAGE.y + bounce(dy, 290), 800, 600),
                    document,
                    (0, 0),
                );
            }
            Scene::Video => {
                // The second pass runs backwards and is shifted by one pixel, so that no frame ever repeats.
                let count = self.video.len() / PLAYER.area();
                let lap = number / count;
                let index = number % count;
                let index = if lap % 2 == 1 { count - 1 - index } else { index };
                let frame = &self.video[PLAYER.area() * index..][..PLAYER.area()];
                let area = Rect {
                    x: PLAYER.x + lap,
                    width: PLAYER.width - lap,
                    ..PLAYER
                };
                canvas.copy(area, Frame::new(frame, PLAYER.width, PLAYER.height), (0, 0));
            }
        }

        for (cell, is_lit) in barcode(number) {
            canvas.fill(cell, if is_lit { 0xff_ffff } else { 0 });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_barcode_reads_back_unless_it_is_torn() {
        let mut pixels = vec![0; SCREEN.area()];
        let mut draw_and_read = |number, cells| {
            let mut canvas = Canvas::new(&mut pixels);
            for (cell, is_lit) in barcode(number).take(cells) {
                canvas.fill(cell, 0xff_ffff * u32::from(is_lit));
            }

            read_barcode(|x, y| pixels[y * SCREEN.width + x])
        };

        assert_eq!(draw_and_read(449, 24), Some(449));
        assert_eq!(draw_and_read(450, 12), None);
        assert_eq!(draw_and_read(450, 24), Some(450));
    }
}
