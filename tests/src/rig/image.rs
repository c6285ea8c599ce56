//! Screenshots, and how tests compare them.

use std::path::Path;

/// Each pixel is `0xRRGGBB`.
#[derive(PartialEq)]
pub struct Image {
    pub width: usize,
    pub pixels: Vec<u32>,
}

impl Image {
    pub fn from_png(path: &Path) -> Self {
        let mut reader = png::Decoder::new(std::io::Cursor::new(std::fs::read(path).unwrap()))
            .read_info()
            .unwrap();
        let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut rgb).unwrap().width as usize;

        Self::from_rgb(width, &rgb)
    }

    /// `rgb` has three bytes for each pixel.
    pub fn from_rgb(width: usize, rgb: &[u8]) -> Self {
        let pixels = rgb
            .chunks(3)
            .map(|rgb| u32::from_be_bytes([0, rgb[0], rgb[1], rgb[2]]))
            .collect();
        Self { width, pixels }
    }

    pub fn at(&self, x: usize, y: usize) -> u32 {
        self.pixels[y * self.width + x]
    }

    pub fn crop(&self, x: usize, y: usize, width: usize, height: usize) -> Self {
        let rows = self.pixels.chunks(self.width).skip(y).take(height);
        let pixels = rows.flat_map(|row| &row[x..x + width]).copied().collect();
        Self { width, pixels }
    }

    /// Counts the pixels that differ. Both images must have the same size.
    pub fn differences(&self, other: &Self) -> usize {
        assert_eq!(self.width, other.width);
        assert_eq!(self.pixels.len(), other.pixels.len());

        self.pixels.iter().zip(&other.pixels).filter(|(a, b)| a != b).count()
    }
}
