//! What the host's screen shows. Every frame is a pure function of its number, which is stamped on it as a barcode.

use farhand_codec::{Frame, Rect};

use crate::Result;
use crate::content::Content;

pub const STAGE: Rect = Rect::new(0, 0, 1920, 1080);
pub const PAGE: Rect = Rect::new(260, 110, 1400, 900);
pub const GLYPH: Rect = Rect::new(700, 500, 12, 20);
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

    /// Where it changes.
    pub fn area(self) -> Rect {
        if self == Self::Video { PLAYER } else { PAGE }
    }
}

/// Pixels that can be drawn on. They are at least as large as the stage.
pub struct Sheet<'a> {
    pub pixels: &'a mut [u32],
    pub width: usize,
}

impl Sheet<'_> {
    fn rows(&mut self, area: Rect) -> impl Iterator<Item = &mut [u32]> {
        self.pixels
            .chunks_mut(self.width)
            .skip(area.y)
            .take(area.height)
            .map(move |row| &mut row[area.x..area.right()])
    }

    pub fn fill(&mut self, area: Rect, colour: u32) {
        self.rows(area).for_each(|row| row.fill(colour));
    }

    fn copy(&mut self, area: Rect, source: Frame<'_>, (x, y): (usize, usize)) {
        self.rows(area)
            .zip(source.rows(Rect { x, y, ..area }))
            .for_each(|(row, source)| row.copy_from_slice(source));
    }
}

/// The cells of a number's barcode: its bits, and then their opposites.
fn barcode(number: usize) -> impl Iterator<Item = (Rect, bool)> {
    (0..2 * BITS).map(move |cell| {
        (
            Rect::new(352 + 16 * cell, 192, 16, 16),
            (number >> (cell % BITS) & 1 == 1) == (cell < BITS),
        )
    })
}

/// The frame number on a screen; `None` while the barcode is half updated.
pub fn read_stamp(pixel: impl Fn(usize, usize) -> u32) -> Option<usize> {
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
    film: Vec<u32>,
}

impl Scenes {
    pub fn new(content: Content) -> Result<Self> {
        Ok(Self {
            wallpaper: content.film((STAGE.width, STAGE.height), 60, 1)?,
            document: content.document(PAGE.width, PAGE.height + (MAX_FRAMES * content.scroll_step).max(2026))?,
            film: content.film((PLAYER.width, PLAYER.height), 0, 132)?,
            content,
        })
    }

    fn wallpaper(&self) -> Frame<'_> {
        Frame::new(&self.wallpaper, STAGE.width, STAGE.height)
    }

    /// Paints the still picture that a scene starts from.
    pub fn rest(&self, scene: Scene, sheet: &mut Sheet<'_>) {
        sheet.copy(STAGE, self.wallpaper(), (0, 0));
        self.paint(scene, 0, sheet);
    }

    /// Paints frame `n` over any earlier frame of the scene.
    pub fn paint(&self, scene: Scene, n: usize, sheet: &mut Sheet<'_>) {
        let document = Frame::new(&self.document, PAGE.width, self.document.len() / PAGE.width);
        match scene {
            Scene::Connect | Scene::Idle | Scene::Key | Scene::Scroll => {
                sheet.copy(PAGE, document, (0, n * self.content.scroll_step))
            }
            Scene::Switch => sheet.copy(PAGE, document, (0, n % 3 * 1013)),
            Scene::Drag => {
                let bounce = |step: usize, range: usize| ((n * step + range) % (2 * range)).abs_diff(range);
                let [dx, dy] = self.content.drag_step;
                sheet.copy(PAGE, self.wallpaper(), (PAGE.x, PAGE.y));
                sheet.copy(
                    Rect::new(PAGE.x + bounce(dx, 600), PAGE.y + bounce(dy, 290), 800, 600),
                    document,
                    (0, 0),
                );
            }
            Scene::Video => {
                // The second lap runs backwards and one pixel aside, so that no frame ever repeats.
                let count = self.film.len() / PLAYER.area();
                let lap = n / count;
                let index = n % count;
                let frame =
                    &self.film[PLAYER.area() * if lap % 2 == 1 { count - 1 - index } else { index }..][..PLAYER.area()];
                let area = Rect {
                    x: PLAYER.x + lap,
                    width: PLAYER.width - lap,
                    ..PLAYER
                };
                sheet.copy(area, Frame::new(frame, PLAYER.width, PLAYER.height), (0, 0));
            }
        }

        barcode(n).for_each(|(cell, is_lit)| sheet.fill(cell, if is_lit { 0xff_ffff } else { 0 }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_reads_back_and_a_torn_one_does_not() {
        let mut pixels = vec![0; STAGE.area()];
        let mut stamp = |number, cells| {
            let mut sheet = Sheet {
                pixels: &mut pixels,
                width: STAGE.width,
            };
            barcode(number)
                .take(cells)
                .for_each(|(cell, is_lit)| sheet.fill(cell, 0xff_ffff * u32::from(is_lit)));

            read_stamp(|x, y| pixels[y * STAGE.width + x])
        };

        assert_eq!(
            [stamp(449, 24), stamp(450, 12), stamp(450, 24)],
            [Some(449), None, Some(450)]
        );
    }
}
