//! Paints parts of the window's pixels, with no GPU.

use farhand_codec::{Frame, Rect};
use fast_image_resize::images::{TypedCroppedImageMut, TypedImage, TypedImageRef};
use fast_image_resize::pixels::U8x4;
use fast_image_resize::{FilterType, ResizeAlg, ResizeOptions, Resizer};

use super::viewport::Viewport;

/// The window's pixels, as `0x__RRGGBB`.
pub struct Canvas<'a> {
    pub pixels: &'a mut [u32],
    pub bounds: Rect,
}

/// An image that is laid over the screen. It may reach beyond the window.
pub struct Sprite<'a> {
    pub corner: (isize, isize),
    pub width: usize,
    /// The pixels, with straight (not premultiplied) alpha.
    pub rgba: &'a [u8],
}

impl Sprite<'_> {
    /// The part of `window` that it covers.
    pub fn area(&self, window: Rect) -> Rect {
        let (x, y) = self.corner;
        let [left, top] = [x, y].map(|at| at.max(0) as usize);
        let right = self.width.saturating_add_signed(x);
        let bottom = (self.rgba.len() / 4 / self.width).saturating_add_signed(y);
        Rect::new(left, top, right.saturating_sub(left), bottom.saturating_sub(top)).intersection(window)
    }
}

impl Canvas<'_> {
    fn rows(&mut self, area: Rect) -> impl Iterator<Item = &mut [u32]> {
        let rows = self
            .pixels
            .chunks_exact_mut(self.bounds.width)
            .skip(area.y)
            .take(area.height);
        rows.map(move |row| &mut row[area.x..area.right()])
    }

    /// Paints `area` of the window: the screen where it lies, and black beside it.
    pub fn paint(&mut self, frame: Frame<'_>, viewport: Viewport, area: Rect, resizer: &mut Resizer) {
        let Viewport { source, shown } = viewport;
        if !shown.contains(area) {
            for row in self.rows(area) {
                row.fill(0);
            }
        }

        let area = area.intersection(shown);
        if area.is_empty() {
            return;
        }

        if viewport.is_scaled() {
            self.paint_scaled(frame, shown, area, resizer)
                .expect("the area lies within both images");
        } else {
            let from = Rect {
                x: area.x - shown.x + source.x,
                y: area.y - shown.y + source.y,
                ..area
            };
            for (row, source_row) in self.rows(area).zip(frame.rows(from)) {
                row.copy_from_slice(source_row);
            }
        }
    }

    /// The filter reads beyond the cropped source, so parts that are painted separately join without a seam.
    fn paint_scaled(
        &mut self,
        frame: Frame<'_>,
        shown: Rect,
        area: Rect,
        resizer: &mut Resizer,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let screen = frame.bounds();
        let span = |start: usize, length: usize, from: usize, to: usize| {
            // Multiples of 1/1024 add up exactly, so the end cannot fall beyond the screen by rounding.
            let at = |pixel: usize| (pixel as u64 * to as u64 * 1024 / from as u64) as f64 / 1024.0;
            (at(start), at(start + length) - at(start))
        };
        let (left, width) = span(area.x - shown.x, area.width, shown.width, screen.width);
        let (top, height) = span(area.y - shown.y, area.height, shown.height, screen.height);

        let options = ResizeOptions::new()
            .resize_alg(ResizeAlg::Convolution(FilterType::Hamming))
            .use_alpha(false);

        let source = TypedImageRef::<U8x4>::from_buffer(
            screen.width as u32,
            screen.height as u32,
            bytemuck::cast_slice(frame.pixels()),
        )?;
        let whole = TypedImage::<U8x4>::from_buffer(
            self.bounds.width as u32,
            self.bounds.height as u32,
            bytemuck::cast_slice_mut(self.pixels),
        )?;
        let mut part = TypedCroppedImageMut::new(
            whole,
            area.x as u32,
            area.y as u32,
            area.width as u32,
            area.height as u32,
        )?;

        Ok(resizer.resize_typed(&source, &mut part, &options.crop(left, top, width, height))?)
    }

    /// Draws `sprite` over what has been painted.
    pub fn blend(&mut self, sprite: &Sprite<'_>) {
        let area = sprite.area(self.bounds);
        let skip_x = area.x.saturating_add_signed(-sprite.corner.0);
        let skip_y = area.y.saturating_add_signed(-sprite.corner.1);
        let (sprite_pixels, _) = sprite.rgba.as_chunks::<4>();
        let sprite_rows = sprite_pixels.chunks_exact(sprite.width).skip(skip_y);

        for (row, sprite_row) in self.rows(area).zip(sprite_rows) {
            for (pixel, &over) in row.iter_mut().zip(&sprite_row[skip_x..]) {
                *pixel = blend_pixel(over, *pixel);
            }
        }
    }
}

fn blend_pixel([red, green, blue, alpha]: [u8; 4], under: u32) -> u32 {
    if alpha == 255 {
        return u32::from_be_bytes([0, red, green, blue]);
    }

    let alpha = u32::from(alpha);
    let mix = |over: u8, under: u8| ((u32::from(over) * alpha + u32::from(under) * (255 - alpha)) / 255) as u8;
    let [_, under_red, under_green, under_blue] = under.to_be_bytes();
    u32::from_be_bytes([0, mix(red, under_red), mix(green, under_green), mix(blue, under_blue)])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::window::viewport::Scale;

    #[test]
    fn repainting_what_a_change_affects_equals_repainting_everything() {
        let mut resizer = Resizer::new();
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let [screen, bounds] = [(); 2].map(|()| Rect::new(0, 0, rng.usize(1..200), rng.usize(1..200)));
            let viewport = Viewport::new(
                screen,
                bounds,
                if seed % 4 == 0 { Scale::Actual } else { Scale::Fit },
                (50.0, 50.0),
            );

            let mut source: Vec<u32> = (0..screen.area()).map(|_| rng.u32(..)).collect();
            let mut paint = |source: &[u32], pixels: &mut [u32], area| {
                Canvas { pixels, bounds }.paint(
                    Frame::new(source, screen.width, screen.height),
                    viewport,
                    area,
                    &mut resizer,
                );
            };

            let mut patched = vec![7; bounds.area()];
            let mut whole = vec![9; bounds.area()];
            paint(&source, &mut patched, bounds);

            let change = Rect::new(rng.usize(..screen.width), rng.usize(..screen.height), 9, 9).intersection(screen);
            for y in change.y..change.bottom() {
                source[y * screen.width..][change.x..change.right()].fill(rng.u32(..));
            }
            paint(&source, &mut patched, viewport.affected(change));
            paint(&source, &mut whole, bounds);

            let patched = bytemuck::cast_slice::<u32, u8>(&patched);
            let whole = bytemuck::cast_slice::<u32, u8>(&whole);
            assert!(
                patched.iter().zip(whole).all(|(a, b)| a.abs_diff(*b) <= 2),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn a_sprite_is_clipped_at_every_edge() {
        let rgba: Vec<u8> = (1..=4).flat_map(|blue| [0, 0, blue, 255]).collect();
        for (corner, expected) in [
            ((-1, -1), [4, 0, 0, 0]),
            ((1, 1), [0, 0, 0, 1]),
            ((-1, 0), [2, 0, 4, 0]),
            ((-9, 9), [0; 4]),
        ] {
            let mut pixels = [0; 4];
            Canvas {
                pixels: &mut pixels,
                bounds: Rect::new(0, 0, 2, 2),
            }
            .blend(&Sprite {
                corner,
                width: 2,
                rgba: &rgba,
            });

            assert_eq!(pixels, expected);
        }
    }
}
