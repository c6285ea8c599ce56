//! A few lines of ASCII, in white on dark glass.

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

use super::canvas::Sprite;

const FONT: (FontWeight, RasterHeight) = (FontWeight::Regular, RasterHeight::Size16);
const MARGIN: usize = 8;

pub struct Label {
    width: usize,
    rgba: Vec<u8>,
}

impl Label {
    pub fn new(lines: &[impl AsRef<str>]) -> Self {
        const GLASS: u8 = 210;
        let (advance, pitch) = (get_raster_width(FONT.0, FONT.1), FONT.1.val());
        let width = 2 * MARGIN + advance * lines.iter().map(|line| line.as_ref().len()).max().unwrap_or(0);
        let mut rgba = [0, 0, 0, GLASS].repeat(width * (2 * MARGIN + pitch * lines.len()));
        let pixels = rgba.as_chunks_mut::<4>().0;
        for (line, text) in lines.iter().enumerate() {
            for (column, glyph) in text
                .as_ref()
                .chars()
                .enumerate()
                .filter_map(|(column, c)| Some((column, get_raster(c, FONT.0, FONT.1)?)))
            {
                for (y, row) in glyph.raster().iter().enumerate() {
                    let start = (MARGIN + line * pitch + y) * width + MARGIN + column * advance;
                    pixels[start..]
                        .iter_mut()
                        .zip(*row)
                        .for_each(|(pixel, &ink)| *pixel = [ink, ink, ink, ink.max(GLASS)]);
                }
            }
        }
        Self { width, rgba }
    }

    pub fn sprite(&self, corner: (isize, isize)) -> Sprite<'_> {
        Sprite { corner, width: self.width, rgba: &self.rgba }
    }
}
