//! Single-channel images, and their statistics.

use crate::{Frame, Rect};

/// The weights of blue, green and red, in 256ths, so that their sum fits 16 bits.
#[derive(Clone, Copy)]
pub struct Channel([u16; 3]);

impl Channel {
    /// Luma, as ITU-R BT.601 defines it.
    pub const BRIGHTNESS: Self = Self([29, 150, 77]);
    pub const COLOURS: [Self; 3] = [Self([256, 0, 0]), Self([0, 256, 0]), Self([0, 0, 256])];

    pub fn of(self, pixel: u32) -> u8 {
        let [blue, green, red, _] = pixel.to_le_bytes().map(u16::from);
        let Self([of_blue, of_green, of_red]) = self;
        let sum = blue.wrapping_mul(of_blue).wrapping_add(green.wrapping_mul(of_green));
        (sum.wrapping_add(red.wrapping_mul(of_red)) >> 8) as u8
    }
}

pub struct Plane {
    pub pixels: Vec<u8>,
    pub width: usize,
    pub height: usize,
}

impl Plane {
    pub fn new(frame: Frame<'_>, channel: Channel) -> Self {
        let Rect { width, height, .. } = frame.bounds();
        Self {
            pixels: frame.pixels().iter().map(|&pixel| channel.of(pixel)).collect(),
            width,
            height,
        }
    }

    pub fn row(&self, y: usize) -> &[u8] {
        &self.pixels[y * self.width..][..self.width]
    }
}

/// The sums from which the mean and variance of some values follow. No screen has enough pixels to wrap them.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub count: u64,
    pub sum: u64,
    squares: u64,
}

impl Moments {
    pub fn add(&mut self, values: impl ExactSizeIterator<Item = u8>) {
        self.count += values.len() as u64;

        // The values are at most one row, of 16,384 pixels.
        let mut sum = 0_u32;
        let mut squares = 0_u32;
        for value in values.map(u16::from) {
            sum = sum.wrapping_add(value.into());
            squares = squares.wrapping_add(value.wrapping_mul(value).into());
        }

        self.sum += u64::from(sum);
        self.squares += u64::from(squares);
    }

    pub fn mean(&self) -> f64 {
        self.sum as f64 / self.count as f64
    }

    /// Exactly 0 if the values are all the same.
    pub fn variance(&self) -> f64 {
        let spread = u128::from(self.count) * u128::from(self.squares) - u128::from(self.sum).pow(2);
        spread as f64 / (self.count as f64).powi(2)
    }
}
