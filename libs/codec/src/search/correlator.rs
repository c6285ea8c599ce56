//! Cross-correlates a template with the screen.
//!
//! The correlation is computed by FFT, in tiles that fit the processor's cache. Two tiles share each transform, as its
//! real and imaginary parts.

use std::ops::Range;
use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::num_traits::Zero;
use rustfft::{Fft, FftPlanner};

use super::plane::Plane;
use super::template::Template;

/// How the screen is divided into tiles.
#[derive(Clone, Copy)]
pub struct Tiling {
    width: usize,
    height: usize,
    /// How many positions one tile yields, across and down.
    step: (usize, usize),
    /// How many positions the screen has, across and down.
    columns: usize,
    rows: usize,
}

impl Tiling {
    pub fn new(screen: &Plane, template: &Plane) -> Self {
        let (width, across) = tile_side(screen.width, template.width, 2);
        let (height, down) = tile_side(screen.height, template.height, 1);
        let rows = screen.height - template.height + 1;
        Self {
            width,
            height,
            step: (across, down.min(rows)),
            columns: screen.width - template.width + 1,
            rows,
        }
    }

    /// Returns the bands: for each row of tiles, the rows of positions that it yields.
    pub fn bands(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.rows)
            .step_by(self.step.1)
            .map(move |top| top..self.rows.min(top + self.step.1))
    }
}

/// Returns the tile length that covers a screen side of `whole` with the least work, for a template side of `part`, and
/// how many positions each tile yields.
fn tile_side(whole: usize, part: usize, tiles_per_transform: usize) -> (usize, usize) {
    let sides = (3..=15)
        .flat_map(|power| [8, 9, 10, 12, 15].map(|factor| factor << power))
        .filter(|&side| side >= part);
    let cost = |&side: &usize| {
        let tiles = (whole - part + 1)
            .div_ceil(side - part + 1)
            .div_ceil(tiles_per_transform);
        tiles * side * (side.ilog2() as usize + side / 128)
    };
    sides.min_by_key(cost).map_or((part, 1), |side| (side, side - part + 1))
}

pub struct Correlator {
    tiling: Tiling,
    /// The forward and inverse transforms of rows (`across`) and of columns (`down`).
    across: [Arc<dyn Fft<f32>>; 2],
    down: [Arc<dyn Fft<f32>>; 2],
    /// The template's conjugate spectrum, column by column.
    spectrum: Vec<Complex32>,
    tile: Vec<Complex32>,
    transposed: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The products of one band.
    band: Vec<f32>,
}

impl Correlator {
    /// `weight` gives the factor for each of the template's opaque pixels. Other pixels have the factor 0.
    pub fn new(tiling: Tiling, template: &Template, weight: impl Fn(u8) -> f32) -> Self {
        let Tiling { width, height, .. } = tiling;
        let zeros = |length| vec![Complex32::zero(); length];
        let mut planner = FftPlanner::new();
        let [across, down] =
            [width, height].map(|side| [planner.plan_fft_forward(side), planner.plan_fft_inverse(side)]);
        let scratch_length = across
            .iter()
            .chain(&down)
            .map(|fft| fft.get_inplace_scratch_len())
            .max();
        let mut correlator = Self {
            tiling,
            across,
            down,
            spectrum: Vec::new(),
            tile: zeros(width * height),
            transposed: zeros(width * height),
            scratch: zeros(scratch_length.unwrap_or(0)),
            band: vec![0.0; tiling.columns * tiling.step.1],
        };

        for (y, run) in &template.runs {
            for (cell, &pixel) in correlator.tile[y * width..][run.clone()]
                .iter_mut()
                .zip(&template.plane.row(*y)[run.clone()])
            {
                cell.re = weight(pixel);
            }
        }

        correlator.forward();
        correlator.spectrum = correlator
            .transposed
            .iter()
            .map(|cell| cell.conj() / (width * height) as f32)
            .collect();
        correlator
    }

    /// The products of one row of the band that was last filled.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.band[row * self.tiling.columns..][..self.tiling.columns]
    }

    /// Computes the band of positions that begins at row `top`. `value` maps each screen pixel to the number to
    /// correlate.
    pub fn fill_band(&mut self, screen: &Plane, top: usize, value: impl Fn(u8) -> f32) {
        let Tiling {
            width,
            height,
            step: (step, rows),
            columns,
            ..
        } = self.tiling;

        for left in (0..columns).step_by(2 * step) {
            self.tile.fill(Complex32::zero());
            for (y, row) in (top..screen.height).zip(self.tile.chunks_exact_mut(width)) {
                let from = |x: usize| {
                    screen
                        .row(y)
                        .get(x..)
                        .unwrap_or_default()
                        .iter()
                        .map(|&pixel| value(pixel))
                };

                for (cell, pixel) in row.iter_mut().zip(from(left)) {
                    cell.re = pixel;
                }
                for (cell, pixel) in row.iter_mut().zip(from(left + step)) {
                    cell.im = pixel;
                }
            }

            self.forward();
            for (cell, factor) in self.transposed.iter_mut().zip(&self.spectrum) {
                *cell *= factor;
            }

            self.down[1].process_with_scratch(&mut self.transposed, &mut self.scratch);
            transpose(&self.transposed, &mut self.tile, height, rows);
            self.across[1].process_with_scratch(&mut self.tile[..rows * width], &mut self.scratch);
            for (products, row) in self.band.chunks_exact_mut(columns).zip(self.tile.chunks_exact(width)) {
                let (first, second) = products[left..].split_at_mut(step.min(columns - left));
                for (product, cell) in first.iter_mut().zip(row) {
                    *product = cell.re;
                }
                for (product, cell) in second.iter_mut().zip(&row[..step]) {
                    *product = cell.im;
                }
            }
        }
    }

    fn forward(&mut self) {
        self.across[0].process_with_scratch(&mut self.tile, &mut self.scratch);
        transpose(&self.tile, &mut self.transposed, self.tiling.width, self.tiling.width);
        self.down[0].process_with_scratch(&mut self.transposed, &mut self.scratch);
    }
}

/// Transposes the first `wanted` columns of `from` into rows of `to`. Its width and height are multiples of eight.
fn transpose(from: &[Complex32], to: &mut [Complex32], width: usize, wanted: usize) {
    const BLOCK: usize = 8;

    let height = from.len() / width;
    for (block, rows) in from.chunks_exact(BLOCK * width).enumerate() {
        let rows: [&[Complex32]; BLOCK] = std::array::from_fn(|row| &rows[row * width..][..wanted]);
        for (x, column) in (0..wanted).zip(to.chunks_exact_mut(height)) {
            for (cell, row) in column[block * BLOCK..][..BLOCK].iter_mut().zip(rows) {
                *cell = row[x];
            }
        }
    }
}
