//! The first pass of the image search: estimates a score for every position on the screen, in one channel.

use super::Placement;
use super::correlator::{Correlator, Tiling};
use super::plane::Plane;
use super::template::{Template, concordance};
use crate::Frame;

/// A score from the FFT may be off by this much.
pub const SCORE_TOLERANCE: f32 = 2e-3;
/// A variance from the FFT may be off by this much.
const VARIANCE_TOLERANCE: f64 = 0.1;

/// Returns each position that may score at least `threshold`, with an upper bound for its score.
pub fn candidates(screen: Frame<'_>, template: &Template, threshold: f32) -> Vec<Placement> {
    let screen = Plane::new(screen, template.channel);
    let tiling = Tiling::new(&screen, &template.plane);
    let mut filter = CandidateFilter::new(template, threshold - SCORE_TOLERANCE);
    let scale = if filter.variance > 0.0 {
        filter.variance.sqrt().recip()
    } else {
        0.0
    };
    let mut products = Correlator::new(tiling, template, |own| ((f64::from(own) - filter.mean) * scale) as f32);
    let mut windows = if template.is_opaque() {
        Windows::Whole(RunningSums::new(&screen, &template.plane))
    } else {
        Windows::Masked(Box::new([(); 2].map(|()| Correlator::new(tiling, template, |_| 1.0))))
    };
    for band in tiling.bands() {
        // The template's mean is zero, so any constant may be subtracted. Mid-grey keeps the rounding errors small.
        let centred = |pixel: u8| f32::from(pixel) - 128.0;
        if filter.variance > 0.0 {
            products.fill_band(&screen, band.start, centred);
        }

        match &mut windows {
            Windows::Whole(sums) => {
                for (row, y) in band.enumerate() {
                    filter.scan_row(y, products.row(row), sums.at_row(y));
                }
            }
            Windows::Masked(correlators) => {
                let [sums, squares] = &mut **correlators;
                sums.fill_band(&screen, band.start, centred);
                squares.fill_band(&screen, band.start, |pixel| centred(pixel) * centred(pixel));

                let count = filter.count;
                for (row, y) in band.enumerate() {
                    let windows = sums.row(row).iter().zip(squares.row(row));
                    filter.scan_row(
                        y,
                        products.row(row),
                        windows.map(|(&sum, &squares)| estimate(count, sum, squares)),
                    );
                }
            }
        }
    }
    filter.found
}

/// Where the sums over the pixels under the template come from.
enum Windows<'a> {
    /// For an opaque template: exact running sums.
    Whole(RunningSums<'a>),
    /// For a masked template: the correlations of the mask with the pixels, and with their squares.
    Masked(Box<[Correlator; 2]>),
}

/// Statistics of the screen pixels under the template's opaque pixels, at one position.
struct Window {
    sum: f64,
    /// Their variance times the square of their count. Unless they are all equal, it is at least their count minus one.
    spread: f64,
}

/// Estimates a window from sums of centred pixels. The spread errs low, so that the score errs high.
fn estimate(count: f64, sum: f32, squares: f32) -> Window {
    let sum = f64::from(sum);
    let spread = count * f64::from(squares) - sum * sum - VARIANCE_TOLERANCE * count * count;
    Window {
        sum: sum + 128.0 * count,
        spread: spread.max(count / 4.0),
    }
}

/// Keeps the positions that score enough in the template's channel.
struct CandidateFilter {
    /// The count, mean and variance of the template's opaque pixels.
    count: f64,
    mean: f64,
    variance: f64,
    min_score: f32,
    found: Vec<Placement>,
}

impl CandidateFilter {
    fn new(Template { moments, .. }: &Template, min_score: f32) -> Self {
        let count = moments.count as f64;
        Self {
            count,
            mean: moments.mean(),
            variance: moments.variance(),
            min_score,
            found: Vec::new(),
        }
    }

    /// Scores one row of positions. Each product is the covariance times the pixel count, divided by the template's
    /// standard deviation.
    fn scan_row(&mut self, y: usize, products: &[f32], windows: impl Iterator<Item = Window>) {
        let Self {
            count,
            mean,
            variance,
            min_score,
            ..
        } = *self;

        for ((x, &product), Window { sum, spread }) in (0..).zip(products).zip(windows) {
            if variance == 0.0 {
                if spread <= count / 4.0 && (sum - mean * count).abs() < count / 2.0 {
                    self.found.push(Placement::new(1.0, x, y as u32));
                }
            } else if (spread > 0.0) & (product * product.abs() >= min_score * min_score.abs() * spread as f32) {
                let correlation = f64::from(product) / spread.sqrt();
                let covariance = f64::from(product) / count * variance.sqrt();
                let variances = variance + spread / (count * count);
                let score = correlation.min(concordance(covariance, variances, sum / count - mean)) as f32;
                if score >= min_score {
                    self.found.push(Placement::new(score + SCORE_TOLERANCE, x, y as u32));
                }
            }
        }
    }
}

/// The exact sums and sums of squares of a sliding window, for one row of positions after another.
struct RunningSums<'a> {
    screen: &'a Plane,
    width: usize,
    height: usize,
    /// The sums of each column, over the rows that the window covers.
    sums: Vec<i32>,
    squares: Vec<i32>,
}

impl<'a> RunningSums<'a> {
    fn new(screen: &'a Plane, template: &Plane) -> Self {
        let zeros = vec![0; screen.width];
        let mut windows = Self {
            screen,
            width: template.width,
            height: template.height,
            sums: zeros.clone(),
            squares: zeros,
        };

        for y in 0..template.height - 1 {
            windows.add_row::<1>(y);
        }
        windows
    }

    /// Adds row `y` to the column sums, or subtracts it. A side has at most 16,384 pixels, so nothing wraps.
    fn add_row<const SIGN: i32>(&mut self, y: usize) {
        for ((sum, square), &pixel) in self.sums.iter_mut().zip(&mut self.squares).zip(self.screen.row(y)) {
            *sum = sum.wrapping_add(SIGN.wrapping_mul(pixel.into()));
            *square = square.wrapping_add(SIGN.wrapping_mul(u16::from(pixel).wrapping_mul(pixel.into()).into()));
        }
    }

    fn at_row(&mut self, y: usize) -> impl Iterator<Item = Window> {
        self.add_row::<1>(y + self.height - 1);
        if y > 0 {
            self.add_row::<-1>(y - 1);
        }

        let columns = || {
            self.sums
                .iter()
                .zip(&self.squares)
                .map(|(&sum, &square)| (i64::from(sum), i64::from(square)))
        };

        let mut rest = columns()
            .take(self.width - 1)
            .fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
        let entering = self.sums[self.width - 1..].iter().zip(&self.squares[self.width - 1..]);
        let count = (self.width * self.height) as f64;
        entering.zip(columns()).map(move |((&sum, &square), leaving)| {
            let whole = (rest.0.wrapping_add(sum.into()), rest.1.wrapping_add(square.into()));
            rest = (whole.0.wrapping_sub(leaving.0), whole.1.wrapping_sub(leaving.1));
            let sum = whole.0 as f64;
            Window {
                sum,
                spread: count * whole.1 as f64 - sum * sum,
            }
        })
    }
}
