//! A small copy of what viewers see.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use egui::ColorImage;
use farhand_codec::Frame;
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
    pub fn take(desktop: &dyn Desktop) -> Result<Self, Error> {
        Ok(Self::of(desktop.screen()?.capture(&mut Vec::new())?))
    }

    /// Each pixel is the mean of a square of the frame's.
    fn of(frame: Frame<'_>) -> Self {
        let width = frame.bounds().width;
        let height = frame.bounds().height;
        let side = width.div_ceil(MAX_WIDTH).max(height.div_ceil(MAX_HEIGHT));
        let size = [width.div_ceil(side), height.div_ceil(side)];
        let mut rgb = Vec::new();
        for band in frame.pixels().chunks(width * side) {
            let mut sums = vec![[0; 4]; size[0]];
            for row in band.chunks(width) {
                for ([red, green, blue, count], pixels) in sums.iter_mut().zip(row.chunks(side)) {
                    for pixel in pixels {
                        (*red, *green, *blue) = (
                            *red + (pixel >> 16 & 255),
                            *green + (pixel >> 8 & 255),
                            *blue + (pixel & 255),
                        );
                    }

                    *count += pixels.len() as u32;
                }
            }

            rgb.extend(
                sums.iter()
                    .flat_map(|&[red, green, blue, count]| [red, green, blue].map(|it| (it / count) as u8)),
            );
        }

        Self {
            size,
            pixels: STANDARD.encode(rgb),
        }
    }

    pub fn image(&self) -> Option<ColorImage> {
        let rgb = STANDARD
            .decode(&self.pixels)
            .ok()
            .filter(|rgb| rgb.len() == 3 * self.size[0] * self.size[1])?;
        Some(ColorImage::from_rgb(self.size, &rgb))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_screen_of_any_shape_keeps_its_shape_and_colour() {
        for (width, height, size) in [(1, 1, [1, 1]), (801, 603, [267, 201]), (4001, 3, [364, 1])] {
            let image = Preview::of(Frame::new(&vec![0xff12_80fe; width * height], width, height))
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
