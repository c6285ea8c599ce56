//! Keeps the current pixels of one monitor, and finds out which of them a new image changes.

use farhand_codec::Rect;

use super::image::{Image, Orientation};

/// Changes are reported in bands of at most this many rows.
const BAND_HEIGHT: usize = 64;
/// A row is compared in chunks of this many pixels.
const CHUNK_WIDTH: usize = 32;

#[derive(Default)]
pub struct Framebuffer {
    pub size: [usize; 2],
    pub pixels: Vec<u32>,
    /// Scratch space for one converted row.
    row: Vec<u32>,
}

impl Framebuffer {
    /// Copies the areas in `damage` from `image`, or else all of it. Calls `on_change` for each part that differs.
    pub fn paint(&mut self, image: Image<'_>, damage: Option<&[Rect]>, mut on_change: impl FnMut(Rect)) {
        let size @ [width, height] = image.upright_size();
        let is_resized = self.size != size;
        if is_resized {
            self.size = size;
            self.pixels = vec![0; width * height];
        }

        let bounds = Rect::new(0, 0, width, height);
        let damage = match damage {
            Some(damage) if !is_resized && image.orientation == Orientation::default() => damage,
            _ => &[bounds],
        };

        for area in damage {
            let area = area.intersection(bounds);
            if area.is_empty() {
                continue;
            }

            for top in (area.y..area.bottom()).step_by(BAND_HEIGHT) {
                let band = top..area.bottom().min(top + BAND_HEIGHT);
                let changed_rows = band.filter_map(|y| self.paint_row(image, area, y));
                if let Some(changed) = changed_rows.reduce(Rect::union) {
                    on_change(changed);
                }
            }
        }
    }

    /// Copies row `y` of `area`. Returns the part that has changed, rounded outwards to whole chunks.
    fn paint_row(&mut self, image: Image<'_>, area: Rect, y: usize) -> Option<Rect> {
        self.row.clear();
        image.read([area.x, y], area.width, &mut self.row);

        let old = &mut self.pixels[y * self.size[0] + area.x..][..area.width];
        let chunks = || old.chunks(CHUNK_WIDTH).zip(self.row.chunks(CHUNK_WIDTH));
        let first_chunk = chunks().position(|(old, new)| old != new)?;
        let last_chunk = chunks().rposition(|(old, new)| old != new)?;

        let start = CHUNK_WIDTH * first_chunk;
        let end = area.width.min(CHUNK_WIDTH * (last_chunk + 1));
        old[start..end].copy_from_slice(&self.row[start..end]);
        Some(Rect::new(area.x + start, y, end - start, 1))
    }
}

#[cfg(test)]
mod tests {
    use super::super::image::Format;
    use super::*;

    fn painted(framebuffer: &mut Framebuffer, image: Image<'_>, damage: Option<&[Rect]>) -> Vec<Rect> {
        let mut changes = Vec::new();
        framebuffer.paint(image, damage, |area| changes.push(area));
        changes
    }

    #[test]
    fn every_format_gives_the_same_pixel() {
        let red = 0x12;
        let green = 0x34;
        let blue = 0x56;
        let mut framebuffer = Framebuffer::default();
        let bgr = [blue, green, red, 0xff];
        let rgb = [red, green, blue, 0x7f];
        for (format, bytes) in [
            (Format::Bgrx, bgr),
            (Format::Bgr, bgr),
            (Format::Rgbx, rgb),
            (Format::Rgb, rgb),
        ] {
            painted(&mut framebuffer, Image::new(&bytes, [1, 1], 4, format).unwrap(), None);
            assert_eq!(framebuffer.pixels, [0x123456], "{format:?}");
        }
    }

    #[test]
    fn only_real_changes_within_the_damage_are_reported() {
        let mut bytes = vec![1; 404 * 100];
        let mut framebuffer = Framebuffer::default();
        let mut paint = |bytes: &[u8], damage| {
            painted(
                &mut framebuffer,
                Image::new(bytes, [100, 100], 404, Format::Bgrx).unwrap(),
                damage,
            )
        };

        let corner = [Rect::new(0, 0, 10, 10)];
        let beyond = [Rect::new(0, 0, 500, 500)];
        assert_eq!(
            paint(&bytes, Some(&corner)),
            [Rect::new(0, 0, 100, 64), Rect::new(0, 64, 100, 36)]
        );

        assert_eq!(paint(&bytes, None), []);
        bytes[404 * 70 + 4 * 99] = 2;
        assert_eq!(paint(&bytes, Some(&corner)), []);
        assert_eq!(paint(&bytes, Some(&beyond)), [Rect::new(96, 70, 4, 1)]);
    }
}
