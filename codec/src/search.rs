//! Finds a picture in a larger one, by the normalised correlation of their brightness.
//!
//! The products of the template with every window are a convolution, made by FFT in tiles that fit the cache. Two tiles
//! share each transform, as its real and imaginary parts. The windows' sums and squares are exact, from running totals.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::num_traits::Zero;
use rustfft::{Fft, FftPlanner};

use crate::{Frame, Rect};

/// A score from the FFT may be off by this much. One that is so near the threshold is worked out again, exactly.
const SLACK: f32 = 2e-3;
/// The most pixels that are compared in doing so. Only a smooth gradient has so many doubtful places.
const EXACT_BUDGET: usize = 1 << 28;

/// A place where the template is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The pixels that it covers.
    pub area: Rect,
    /// From -1 to 1, which is a perfect likeness.
    pub score: f32,
}

/// The places where `template` scores at least `threshold`, the best first, and equals from the top left. A place that
/// overlaps a better one by half each way is left out. A template of one shade is found where just that shade is.
pub fn search(screen: Frame<'_>, template: Frame<'_>, threshold: f32) -> Vec<Hit> {
    let (screen, template) = (Gray::of(screen), Gray::of(template));
    let (width, height) = (template.width, template.height);
    if template.pixels.is_empty() || width > screen.width || height > screen.height {
        return Vec::new();
    }
    let mut places = candidates(&screen, &template, threshold - SLACK);
    let rank = |score: f32| std::cmp::Reverse((score.min(1.0) * 1e4).round() as i32);
    places.sort_unstable_by_key(|&(score, x, y)| (rank(score), y, x));
    let (mut hits, mut is_covered, mut budget) = (Vec::new(), vec![false; screen.pixels.len()], EXACT_BUDGET);
    for (mut score, x, y) in places.into_iter().map(|(score, x, y)| (score.min(1.0), x as usize, y as usize)) {
        if is_covered[y * screen.width + x] {
            continue;
        }
        if let Some(left) = budget.checked_sub(template.pixels.len()).filter(|_| score < threshold + SLACK) {
            (score, budget) = (exact_score(&screen, &template, x, y), left);
        }
        if score >= threshold {
            hits.push(Hit { area: Rect::new(x, y, width, height), score });
            let across = x.saturating_sub(width / 2)..screen.width.min(x + width / 2 + 1);
            let rows = is_covered.chunks_exact_mut(screen.width).take(y + height / 2 + 1);
            rows.skip(y.saturating_sub(height / 2)).for_each(|row| row[across.clone()].fill(true));
        }
    }
    hits
}

struct Gray {
    pixels: Vec<u8>,
    width: usize,
    height: usize,
}

impl Gray {
    fn of(frame: Frame<'_>) -> Self {
        // The weights of ITU-R BT.601, in 256ths, so that the sum fits 16 bits.
        let luma = |pixel: &u32| {
            let [blue, green, red, _] = pixel.to_le_bytes().map(u16::from);
            (red.wrapping_mul(77).wrapping_add(green.wrapping_mul(150)).wrapping_add(blue.wrapping_mul(29)) >> 8) as u8
        };
        let Rect { width, height, .. } = frame.bounds();
        Self { pixels: frame.pixels().iter().map(luma).collect(), width, height }
    }

    fn row(&self, y: usize) -> &[u8] {
        &self.pixels[y * self.width..][..self.width]
    }

    /// The sum of its pixels, and their variance times the square of their number.
    fn moments(&self) -> (f64, f64) {
        let (sum, squares) =
            self.pixels.iter().map(|&it| u64::from(it)).fold((0, 0), |(a, b), it| (a + it, b + it * it));
        (sum as f64, spread(self.pixels.len() as f64, sum as f64, squares as f64))
    }
}

fn spread(count: f64, sum: f64, squares: f64) -> f64 {
    count * squares - sum * sum
}

fn exact_score(screen: &Gray, template: &Gray, x: usize, y: usize) -> f32 {
    let pixels = (y..y + template.height).flat_map(|y| &screen.row(y)[x..x + template.width]).copied().collect();
    let window = Gray { pixels, ..*template };
    if window.pixels == template.pixels {
        return 1.0;
    }
    let products: u64 = window.pixels.iter().zip(&template.pixels).map(|(&a, &b)| u64::from(a) * u64::from(b)).sum();
    let ((a, a_spread), (b, b_spread)) = (window.moments(), template.moments());
    let covariance = window.pixels.len() as f64 * products as f64 - a * b;
    if a_spread * b_spread > 0.0 { (covariance / (a_spread * b_spread).sqrt()) as f32 } else { 0.0 }
}

/// Each place that seems to score at least `least`, with that score.
fn candidates(screen: &Gray, template: &Gray, least: f32) -> Vec<(f32, u32, u32)> {
    let (count, (total, template_spread)) = (template.pixels.len() as f64, template.moments());
    let (columns, rows) = (screen.width - template.width + 1, screen.height - template.height + 1);
    let mut correlator = Correlator::new(screen, template, total / count, (count / template_spread.sqrt()) as f32);
    let (mut windows, mut found) = (Windows::new(screen, template), Vec::new());
    let band_height = correlator.step.1.min(rows);
    let mut band = vec![0.0; columns * band_height];
    for top in (0..rows).step_by(band_height) {
        if template_spread > 0.0 {
            correlator.fill_band(screen, top, columns, &mut band);
        }
        for (y, products) in (top..rows).zip(band.chunks_exact(columns)) {
            for ((x, &product), (sum, squares)) in (0..).zip(products).zip(windows.at_row(y)) {
                let spread = spread(count, sum, squares) as f32;
                if template_spread == 0.0 {
                    found.extend((spread == 0.0 && sum == total).then_some((1.0, x, y as u32)));
                } else if (spread > 0.0) & (product * product.abs() >= least * least.abs() * spread) {
                    found.push((product / spread.sqrt(), x, y as u32));
                }
            }
        }
    }
    found
}

/// The sums and squares of the windows along one row of places after another.
struct Windows<'a> {
    screen: &'a Gray,
    width: usize,
    height: usize,
    /// Of each column, over the rows of the windows.
    sums: Vec<i32>,
    squares: Vec<i32>,
}

impl<'a> Windows<'a> {
    fn new(screen: &'a Gray, template: &Gray) -> Self {
        let zeros = vec![0; screen.width];
        let mut windows =
            Self { screen, width: template.width, height: template.height, sums: zeros.clone(), squares: zeros };
        (0..template.height - 1).for_each(|y| windows.count::<1>(y));
        windows
    }

    /// A side has at most 16,384 pixels, so nothing wraps.
    fn count<const SIGN: i32>(&mut self, y: usize) {
        for ((sum, square), &pixel) in self.sums.iter_mut().zip(&mut self.squares).zip(self.screen.row(y)) {
            *sum = sum.wrapping_add(SIGN.wrapping_mul(pixel.into()));
            *square = square.wrapping_add(SIGN.wrapping_mul(u16::from(pixel).wrapping_mul(pixel.into()).into()));
        }
    }

    fn at_row(&mut self, y: usize) -> impl Iterator<Item = (f64, f64)> {
        self.count::<1>(y + self.height - 1);
        if y > 0 {
            self.count::<-1>(y - 1);
        }
        let columns = || self.sums.iter().zip(&self.squares).map(|(&sum, &square)| (i64::from(sum), i64::from(square)));
        let mut rest = columns().take(self.width - 1).fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
        let entering = self.sums[self.width - 1..].iter().zip(&self.squares[self.width - 1..]);
        entering.zip(columns()).map(move |((&sum, &square), leaving)| {
            let whole = (rest.0.wrapping_add(sum.into()), rest.1.wrapping_add(square.into()));
            rest = (whole.0.wrapping_sub(leaving.0), whole.1.wrapping_sub(leaving.1));
            (whole.0 as f64, whole.1 as f64)
        })
    }
}

/// Multiplies the template, less its mean, with every window of a tile.
struct Correlator {
    width: usize,
    height: usize,
    /// How many places a tile gives, across and down.
    step: (usize, usize),
    across: [Arc<dyn Fft<f32>>; 2],
    down: [Arc<dyn Fft<f32>>; 2],
    /// The template's conjugate spectrum, column by column.
    spectrum: Vec<Complex32>,
    tile: Vec<Complex32>,
    turned: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

/// The length of tile that covers `whole` with the least work, and how many places each gives. `together` tiles cost
/// as much as one.
fn tile_side(whole: usize, part: usize, together: usize) -> (usize, usize) {
    let sides =
        (3..=15).flat_map(|power| [8, 9, 10, 12, 15].map(|factor| factor << power)).filter(|&side| side >= part);
    let cost = |&side: &usize| {
        let tiles = (whole - part + 1).div_ceil(side - part + 1).div_ceil(together);
        tiles * side * (side.ilog2() as usize + side / 128)
    };
    sides.min_by_key(cost).map_or((part, 1), |side| (side, side - part + 1))
}

impl Correlator {
    fn new(screen: &Gray, template: &Gray, mean: f64, scale: f32) -> Self {
        let ((width, across), (height, down)) =
            (tile_side(screen.width, template.width, 2), tile_side(screen.height, template.height, 1));
        let (mut planner, zeros) = (FftPlanner::new(), |length| vec![Complex32::zero(); length]);
        let mut both = |length| [planner.plan_fft_forward(length), planner.plan_fft_inverse(length)];
        let ffts = [both(width), both(height)];
        let scratch = zeros(ffts.iter().flatten().map(|fft| fft.get_inplace_scratch_len()).max().unwrap_or(0));
        let ([rows, columns], tile, turned) = (ffts, zeros(width * height), zeros(width * height));
        let mut this = Self {
            width,
            height,
            step: (across, down),
            across: rows,
            down: columns,
            spectrum: Vec::new(),
            tile,
            turned,
            scratch,
        };
        for (row, pixels) in this.tile.chunks_exact_mut(width).zip(template.pixels.chunks_exact(template.width)) {
            row.iter_mut().zip(pixels).for_each(|(cell, &pixel)| cell.re = (f64::from(pixel) - mean) as f32);
        }
        this.forward();
        this.spectrum = this.turned.iter().map(|it| it.conj() * (scale / (width * height) as f32)).collect();
        this
    }

    fn forward(&mut self) {
        self.across[0].process_with_scratch(&mut self.tile, &mut self.scratch);
        transpose(&self.tile, &mut self.turned, self.width, self.width);
        self.down[0].process_with_scratch(&mut self.turned, &mut self.scratch);
    }

    /// The products for the rows of places from `top` on.
    fn fill_band(&mut self, screen: &Gray, top: usize, columns: usize, band: &mut [f32]) {
        let (step, rows) = (self.step.0, band.len() / columns);
        for left in (0..columns).step_by(2 * step) {
            // Any shade may be taken off, since the template's mean is zero. Mid-grey keeps the errors small.
            self.tile.fill(Complex32::zero());
            for (y, row) in (top..screen.height).zip(self.tile.chunks_exact_mut(self.width)) {
                let from =
                    |x: usize| screen.row(y).get(x..).unwrap_or_default().iter().map(|&it| f32::from(it) - 128.0);
                row.iter_mut().zip(from(left)).for_each(|(cell, pixel)| cell.re = pixel);
                row.iter_mut().zip(from(left + step)).for_each(|(cell, pixel)| cell.im = pixel);
            }
            self.forward();
            self.turned.iter_mut().zip(&self.spectrum).for_each(|(cell, factor)| *cell *= factor);
            self.down[1].process_with_scratch(&mut self.turned, &mut self.scratch);
            transpose(&self.turned, &mut self.tile, self.height, rows);
            self.across[1].process_with_scratch(&mut self.tile[..rows * self.width], &mut self.scratch);
            for (products, row) in band.chunks_exact_mut(columns).zip(self.tile.chunks_exact(self.width)) {
                let (first, second) = products[left..].split_at_mut(step.min(columns - left));
                first.iter_mut().zip(row).for_each(|(product, cell)| *product = cell.re);
                second.iter_mut().zip(&row[..step]).for_each(|(product, cell)| *product = cell.im);
            }
        }
    }
}

/// Makes rows of the first `wanted` columns. Both sides are multiples of eight.
fn transpose(from: &[Complex32], to: &mut [Complex32], width: usize, wanted: usize) {
    const BLOCK: usize = 8;
    let height = from.len() / width;
    for (block, rows) in from.chunks_exact(BLOCK * width).enumerate() {
        let rows: [&[Complex32]; BLOCK] = std::array::from_fn(|row| &rows[row * width..][..wanted]);
        for (x, column) in (0..wanted).zip(to.chunks_exact_mut(height)) {
            column[block * BLOCK..][..BLOCK].iter_mut().zip(rows).for_each(|(cell, row)| *cell = row[x]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(width: usize, height: usize, seed: u64) -> Vec<u32> {
        let mut random = fastrand::Rng::with_seed(seed);
        (0..width * height).map(|_| random.u32(..)).collect()
    }

    #[test]
    fn every_score_is_that_of_the_definition() {
        for (seed, (width, height, w, h)) in
            (0..).zip([(301, 157, 17, 9), (64, 64, 64, 64), (500, 40, 2, 33), (90, 400, 70, 1)])
        {
            let (screen, template) = (noise(width, height, seed), noise(w, h, seed + 9));
            let (screen, template) =
                (Gray::of(Frame::new(&screen, width, height)), Gray::of(Frame::new(&template, w, h)));
            let all = candidates(&screen, &template, -2.0);
            assert_eq!(all.len(), (width - w + 1) * (height - h + 1));
            for (score, x, y) in all {
                assert!((score - exact_score(&screen, &template, x as usize, y as usize)).abs() < SLACK / 10.0);
            }
        }
    }

    #[test]
    fn a_threshold_of_one_finds_the_exact_copies_alone() {
        let (mut screen, template) = (vec![0xff_ffff; 400 * 300], noise(40, 30, 1));
        for (x, y) in [(360, 270), (0, 0), (40, 0), (200, 100)] {
            (0..30).for_each(|row| screen[(y + row) * 400 + x..][..40].copy_from_slice(&template[row * 40..][..40]));
        }
        screen[110 * 400 + 210] ^= 0x2000;
        let places = |template: &[u32], threshold| {
            let hits = search(Frame::new(&screen, 400, 300), Frame::new(template, 40, 30), threshold);
            hits.iter().map(|hit| (hit.area.x, hit.area.y)).collect::<Vec<_>>()
        };
        assert_eq!(places(&template, 1.0), [(0, 0), (40, 0), (360, 270)]);
        assert_eq!(places(&template, 0.9).len(), 4);
        assert_eq!((places(&[0xff_ffff; 1200], 1.0)[0], places(&[0; 1200], 0.5)), ((80, 0), vec![]));
    }
}
