//! Scales and compresses screenshots for an assistant, and converts between their pixels and the screen's.

use std::io::Cursor;

use base64::prelude::{BASE64_STANDARD, Engine};
use image::codecs::jpeg::JpegEncoder;
use image::imageops::FilterType;
use image::{DynamicImage, ImageFormat};

/// Models scale a larger picture down themselves, and their coordinates would then be wrong.
const MAX_SIDE: f64 = 1280.0;
const MAX_PIXELS: f64 = 1_100_000.0;
const MAX_ZOOM: f64 = 4.0;
/// With the rest of its message, a picture then stays under 300 kB.
const MAX_BASE64_BYTES: usize = 290_000;

/// The relation between a screen and its screenshots. It depends on the screen's size alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    screen: [u32; 2],
    pub picture: [u32; 2],
}

impl Scale {
    pub fn of_screen(screen: [u32; 2]) -> Self {
        Self {
            screen,
            picture: fit(screen, 1.0),
        }
    }

    /// The pixel of the screen that is in the middle of a screenshot's pixel.
    pub fn to_screen(self, point: [i64; 2]) -> Result<[i64; 2], String> {
        let [width, height] = self.picture;
        if !(0..width.into()).contains(&point[0]) || !(0..height.into()).contains(&point[1]) {
            return Err(format!(
                "{point:?} is outside the screenshot, which is {width}x{height}; give a point in it"
            ));
        }
        Ok([0, 1].map(|axis| ((point[axis] as f64 + 0.5) * self.factor(axis)) as i64))
    }

    /// The screen's `[left, top, right, bottom]` for a screenshot's `[x, y, width, height]`.
    pub fn area_to_screen(self, [x, y, width, height]: [u32; 4]) -> Result<[i64; 4], String> {
        let corners = [x, y, x.saturating_add(width), y.saturating_add(height)];
        let [max_x, max_y] = self.picture;
        if width == 0 || height == 0 || corners[2] > max_x || corners[3] > max_y {
            return Err(format!(
                "that is no part of the screenshot, which is {max_x}x{max_y}; give [x, y, width, height] within it"
            ));
        }
        Ok([0, 1, 2, 3].map(|index| (f64::from(corners[index]) * self.factor(index % 2)).round() as i64))
    }

    pub fn to_picture(self, point: [i64; 2]) -> [i64; 2] {
        [0, 1].map(|axis| (point[axis] as f64 / self.factor(axis)) as i64)
    }

    pub fn is_on_screen(self, point: [i64; 2]) -> bool {
        (0..2).all(|axis| (0..self.screen[axis].into()).contains(&point[axis]))
    }

    fn factor(self, axis: usize) -> f64 {
        f64::from(self.screen[axis]) / f64::from(self.picture[axis])
    }
}

fn fit(size: [u32; 2], max_factor: f64) -> [u32; 2] {
    let [width, height] = size.map(f64::from);
    let factor = (MAX_SIDE / width.max(height)).min((MAX_PIXELS / (width * height)).sqrt());
    [width, height].map(|side| (side * factor.min(max_factor)).round().max(1.0) as u32)
}

pub struct Picture {
    pub base64: String,
    pub media_type: &'static str,
    /// The size of the PNG that it was made of.
    pub original_size: [u32; 2],
    pub size: [u32; 2],
}

impl Picture {
    /// Makes a picture of a PNG. It is lossless if that fits, and otherwise the best JPEG that does.
    pub async fn from_png(png_base64: String, may_enlarge: bool) -> Result<Self, String> {
        let converted = tokio::task::spawn_blocking(move || Self::convert(&png_base64, may_enlarge)).await;
        let picture = converted.map_err(Box::from).flatten();
        picture.map_err(|cause| format!("the picture cannot be used ({cause}); try again"))
    }

    fn convert(png_base64: &str, may_enlarge: bool) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let original = image::load_from_memory_with_format(&BASE64_STANDARD.decode(png_base64)?, ImageFormat::Png)?;
        let original_size = [original.width(), original.height()];
        let size = fit(original_size, if may_enlarge { MAX_ZOOM } else { 1.0 });
        let mut image = DynamicImage::from(original.into_rgb8()).resize_exact(size[0], size[1], FilterType::CatmullRom);

        let mut bytes = Vec::new();
        let mut media_type = "image/png";
        image.write_to(Cursor::new(&mut bytes), ImageFormat::Png)?;
        // Noise fits at no quality, and so it is blurred in the end.
        for (quality, blur) in [(90, 0), (80, 0), (65, 0), (50, 0), (30, 0), (15, 0), (30, 2), (15, 8)] {
            if bytes.len().div_ceil(3) * 4 <= MAX_BASE64_BYTES {
                break;
            }
            bytes.clear();
            media_type = "image/jpeg";
            if blur > 0 {
                image = image.fast_blur(blur as f32);
            }
            image.write_with_encoder(JpegEncoder::new_with_quality(&mut bytes, quality))?;
        }

        Ok(Self {
            base64: BASE64_STANDARD.encode(bytes),
            media_type,
            original_size,
            size,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_of_the_screenshot_is_the_same_point_of_any_screen() {
        for screen in [
            [640, 480],
            [1366, 768],
            [1920, 1080],
            [3840, 2160],
            [5760, 1080],
            [1080, 1920],
            [1, 9000],
        ] {
            let scale = Scale::of_screen(screen);
            let [width, height] = scale.picture;
            let corner = [width - 1, height - 1].map(i64::from);

            for point in [[0, 0], corner] {
                let on_screen = scale.to_screen(point).unwrap();
                assert!(scale.is_on_screen(on_screen), "{screen:?}");
                assert!((0..2).all(|axis| (scale.to_picture(on_screen)[axis] - point[axis]).abs() <= 1));
            }
            assert!(scale.to_screen([width.into(), 0]).is_err());
            assert_eq!(
                scale.area_to_screen([0, 0, width, height]),
                Ok([0, 0, screen[0].into(), screen[1].into()])
            );
        }
        assert_eq!(Scale::of_screen([1920, 1080]).picture, [1280, 720]);
    }

    #[test]
    fn even_noise_fits() {
        let mut state = 1_u32;
        let mut next = || {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            if state >> 31 == 1 { 255 } else { 0 }
        };
        let noise = image::RgbImage::from_fn(1048, 1048, |_, _| [next(), next(), next()].into());
        let mut png = Vec::new();
        noise.write_to(&mut Cursor::new(&mut png), ImageFormat::Png).unwrap();

        let picture = Picture::convert(&BASE64_STANDARD.encode(png), false).unwrap();

        assert!(picture.base64.len() <= MAX_BASE64_BYTES, "{}", picture.base64.len());
        assert_eq!(picture.size, [1048, 1048]);
    }
}
