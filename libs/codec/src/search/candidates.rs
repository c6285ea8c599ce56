//! Goes through every place on the screen, in one channel.

use super::Place;
use super::correlator::{Correlator, Tiling};
use super::plane::Plane;
use super::template::{Template, concordance};
use crate::Frame;

/// A score from the FFT may be off by this much.
pub const SLACK: f32 = 2e-3;
/// A variance from the FFT may be off by this much.
const VARIANCE_SLACK: f64 = 0.1;

/// Each place that may score at least `threshold`, with the most that it may score.
pub fn candidates(screen: Frame<'_>, template: &Template, threshold: f32) -> Vec<Place> {
    let screen = Plane::new(screen, template.channel);
    let tiling = Tiling::new(&screen, &template.plane);
    let mut sieve = Sieve::new(template, threshold - SLACK);
    let scale = if sieve.variance > 0.0 {
        sieve.variance.sqrt().recip()
    } else {
        0.0
    };
    let mut products = Correlator::new(tiling, template, |own| ((f64::from(own) - sieve.mean) * scale) as f32);
    let mut windows = if template.is_opaque() {
        Windows::Whole(RunningSums::new(&screen, &template.plane))
    } else {
        Windows::Masked(Box::new([(); 2].map(|()| Correlator::new(tiling, template, |_| 1.0))))
    };
    for band in tiling.bands() {
        // Any shade may be taken off, since the template's mean is zero. Mid-grey keeps the errors small.
        let centred = |pixel: u8| f32::from(pixel) - 128.0;
        if sieve.variance > 0.0 {
            products.fill_band(&screen, band.start, centred);
        }

        match &mut windows {
            Windows::Whole(sums) => {
                for (row, y) in band.enumerate() {
                    sieve.sift(y, products.row(row), sums.at_row(y));
                }
            }
            Windows::Masked(correlators) => {
                let [sums, squares] = &mut **correlators;
                sums.fill_band(&screen, band.start, centred);
                squares.fill_band(&screen, band.start, |pixel| centred(pixel) * centred(pixel));

                let count = sieve.count;
                for (row, y) in band.enumerate() {
                    let windows = sums.row(row).iter().zip(squares.row(row));
                    sieve.sift(
                        y,
                        products.row(row),
                        windows.map(|(&sum, &squares)| estimate(count, sum, squares)),
                    );
                }
            }
        }
    }
    sieve.found
}

/// Where the sums over the pixels under the template come from.
enum Windows<'a> {
    Whole(RunningSums<'a>),
    /// The correlations of the mask with the pixels, and with their squares.
    Masked(Box<[Correlator; 2]>),
}

/// The pixels under the template's opaque ones, at one place.
struct Window {
    sum: f64,
    /// Their variance times the square of their number. Unless they are all the same, that is at least their number
    /// less one.
    spread: f64,
}

/// From sums of centred pixels. The spread errs on the low side, so that the score errs on the high side.
fn estimate(count: f64, sum: f32, squares: f32) -> Window {
    let sum = f64::from(sum);
    let spread = count * f64::from(squares) - sum * sum - VARIANCE_SLACK * count * count;
    Window {
        sum: sum + 128.0 * count,
        spread: spread.max(count / 4.0),
    }
}

/// Keeps the places that score enough in the plane.
struct Sieve {
    /// Of the template's opaque pixels.
    count: f64,
    mean: f64,
    variance: f64,
    least: f32,
    found: Vec<Place>,
}

impl Sieve {
    fn new(Template { moments, .. }: &Template, least: f32) -> Self {
        let count = moments.count as f64;
        Self {
            count,
            mean: moments.mean(),
            variance: moments.variance(),
            least,
            found: Vec::new(),
        }
    }

    /// Each product is the covariance times the number of pixels, over the template's deviation.
    fn sift(&mut self, y: usize, products: &[f32], windows: impl Iterator<Item = Window>) {
        let Self {
            count,
            mean,
            variance,
            least,
            ..
        } = *self;

        for ((x, &product), Window { sum, spread }) in (0..).zip(products).zip(windows) {
            if variance == 0.0 {
                if spread <= count / 4.0 && (sum - mean * count).abs() < count / 2.0 {
                    self.found.push(Place::new(1.0, x, y as u32));
                }
            } else if (spread > 0.0) & (product * product.abs() >= least * least.abs() * spread as f32) {
                let correlation = f64::from(product) / spread.sqrt();
                let covariance = f64::from(product) / count * variance.sqrt();
                let variances = variance + spread / (count * count);
                let score = correlation.min(concordance(covariance, variances, sum / count - mean)) as f32;
                if score >= least {
                    self.found.push(Place::new(score + SLACK, x, y as u32));
                }
            }
        }
    }
}

/// The exact sums and squares of whole windows, along one row of places after another.
struct RunningSums<'a> {
    screen: &'a Plane,
    width: usize,
    height: usize,
    /// Of each column, over the rows of the windows.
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

    fn at_row(&mut self, y: usize) -> impl Iterator<Item = Window> {
        self.count::<1>(y + self.height - 1);
        if y > 0 {
            self.count::<-1>(y - 1);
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
