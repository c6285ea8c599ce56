//! A thumbnail of what viewers see, which the window shows.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use egui::ColorImage;
use farhand_codec::{Frame, Rect};
use farhand_desktop::{Desktop, Error};
use serde::{Deserialize, Serialize};

const MAX_WIDTH: usize = 400;
const MAX_HEIGHT: usize = 240;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Preview {
    size: [usize; 2],
    /// Red, green and blue, in Base64.
    pixels: String,
}

impl Preview {
    pub fn capture(desktop: &dyn Desktop) -> Result<Self, Error> {
        Ok(Self::from_frame(desktop.screen()?.capture(&mut Vec::new())?))
    }

    /// Scales the frame down. Each pixel of the preview is the mean of a square of the frame's pixels.
    fn from_frame(frame: Frame<'_>) -> Self {
        let Rect { width, height, .. } = frame.bounds();
        let side = width.div_ceil(MAX_WIDTH).max(height.div_ceil(MAX_HEIGHT));
        let size = [width.div_ceil(side), height.div_ceil(side)];

        let mut rgb = Vec::new();
        for band in frame.pixels().chunks(width * side) {
            let mut sums = vec![ColourSum::default(); size[0]];
            for row in band.chunks(width) {
                for (sum, pixels) in sums.iter_mut().zip(row.chunks(side)) {
                    sum.add(pixels);
                }
            }
            rgb.extend(sums.iter().flat_map(ColourSum::mean));
        }

        Self {
            size,
            pixels: STANDARD.encode(rgb),
        }
    }

    pub fn image(&self) -> Option<ColorImage> {
        let rgb = STANDARD.decode(&self.pixels).ok()?;
        let [width, height] = self.size;
        if rgb.len() != 3 * width * height {
            return None;
        }
        Some(ColorImage::from_rgb(self.size, &rgb))
    }
}

#[derive(Clone, Default)]
struct ColourSum {
    red: u32,
    green: u32,
    blue: u32,
    count: u32,
}

impl ColourSum {
    fn add(&mut self, pixels: &[u32]) {
        for pixel in pixels {
            self.red += pixel >> 16 & 255;
            self.green += pixel >> 8 & 255;
            self.blue += pixel & 255;
        }
        self.count += pixels.len() as u32;
    }

    fn mean(&self) -> [u8; 3] {
        [self.red, self.green, self.blue].map(|sum| (sum / self.count) as u8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_screen_of_any_shape_keeps_its_shape_and_colour() {
        for (width, height, size) in [(1, 1, [1, 1]), (801, 603, [267, 201]), (4001, 3, [364, 1])] {
            let image = Preview::from_frame(Frame::new(&vec![0xff12_80fe; width * height], width, height))
                .image()
                .unwrap();
            assert_eq!(image.size, size);
            assert!(
                image
                    .pixels
                    .iter()
                    .all(|pixel| pixel.to_array() == [0x12, 0x80, 0xfe, 0xff])
            );
        }
    }
}
