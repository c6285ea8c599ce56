//! The template that the image search looks for, and its exact score at one position.
//!
//! The score is the lowest of three measures. The first is the normalised correlation in one channel, which compares
//! the pattern. The other two are Lin's concordance, in that channel and in colour. Concordance is the correlation,
//! lowered by any difference in mean or in contrast.

use std::ops::Range;

use super::plane::{Channel, Moments, Plane};
use crate::picture::COLOUR;
use crate::{Frame, Rect};

/// This is added to the variance of each channel. Without it, a faint template would allow no difference in shade.
const VARIANCE_FLOOR: f64 = 64.0;
/// The highest score of a match that is not perfect.
const NEARLY_PERFECT: f64 = 0.9999;
/// By how much programs may differ in blending a translucent pixel.
const BLENDING_ERROR: u32 = 2;
/// A shape does not stand out from a background that is within this of its colour in every channel.
const MIN_CONTRAST: u8 = 8;

pub struct Template {
    /// The channel in which its pattern is compared.
    pub channel: Channel,
    pub plane: Plane,
    /// The runs of opaque pixels, each after its row.
    pub runs: Vec<(usize, Range<usize>)>,
    /// The statistics of the opaque pixels in `plane`.
    pub moments: Moments,
    /// The statistics of the opaque pixels in blue, green and red.
    colours: [Moments; 3],
    /// The lowest and the highest value that each byte of each pixel can have on the screen, over any background.
    lowest: Vec<u8>,
    highest: Vec<u8>,
    /// For a shape of one colour, the transparent pixels that touch it.
    outline: Vec<(usize, usize)>,
}

/// The concordance of two sets of values in one channel.
pub fn concordance(covariance: f64, variances: f64, difference_of_means: f64) -> f64 {
    (2.0 * covariance + VARIANCE_FLOOR) / (variances + difference_of_means.powi(2) + VARIANCE_FLOOR)
}

impl Template {
    /// Returns `None` if the picture is wholly transparent. Its least transparent pixels count as opaque.
    pub fn new(picture: Frame<'_>, alpha: &[u8]) -> Option<Self> {
        let opaque = alpha.iter().copied().max().filter(|&alpha| alpha > 0)?;
        let runs = runs_of(alpha, picture.bounds().width, opaque);
        let measure = |channel| moments(picture, picture.bounds(), &runs, channel);
        let colours = Channel::COLOURS.map(measure);
        let (channel, moments) = clearest_channel(measure(Channel::BRIGHTNESS), colours);
        let mut lowest = Vec::with_capacity(4 * alpha.len());
        let mut highest = Vec::with_capacity(4 * alpha.len());
        for (&pixel, &alpha) in picture.pixels().iter().zip(alpha) {
            let (low, high) = if alpha == opaque {
                (pixel, pixel)
            } else {
                blend_range(pixel, alpha, opaque)
            };
            // The top byte of a pixel means nothing.
            lowest.extend((low & COLOUR).to_ne_bytes());
            highest.extend((high | !COLOUR).to_ne_bytes());
        }

        let outline = if moments.variance() == 0.0 {
            outline_of(alpha, picture.bounds())
        } else {
            Vec::new()
        };
        Some(Self {
            channel,
            plane: Plane::new(picture, channel),
            runs,
            moments,
            colours,
            lowest,
            highest,
            outline,
        })
    }

    pub fn is_opaque(&self) -> bool {
        self.moments.count == self.plane.pixels.len() as u64
    }

    /// Returns the score at `area` of the screen, if it is at least `threshold`.
    pub fn score(&self, screen: Frame<'_>, area: Rect, threshold: f32) -> Option<f32> {
        if !self.stands_out(screen, area) {
            return None;
        }

        let error = self.mean_square_error(screen, area, self.largest_error(threshold.into()))?;
        let score = if error == 0.0 {
            1.0
        } else {
            self.pattern_score(screen, area)
                .min(self.colour_score(screen, area, error))
                .min(NEARLY_PERFECT)
        };

        Some(score as f32).filter(|&score| score >= threshold)
    }

    /// Whether nine tenths of the outline differ from the shape. Without this check, it would match any patch of its
    /// colour.
    fn stands_out(&self, screen: Frame<'_>, area: Rect) -> bool {
        let colour = self.colours.map(|channel| channel.mean() as u8);
        let blends_in = |&&(x, y): &&(usize, usize)| {
            let behind = screen.row(area.x + x, area.y + y, 1)[0].to_le_bytes();
            behind
                .iter()
                .zip(colour)
                .all(|(behind, own)| behind.abs_diff(own) <= MIN_CONTRAST)
        };

        self.outline
            .iter()
            .filter(blends_in)
            .nth(self.outline.len() / 10)
            .is_none()
    }

    fn colour_variance(&self) -> f64 {
        self.colours.iter().map(Moments::variance).sum()
    }

    /// Returns the mean square error above which the colour score must be below `threshold`. The bound holds because
    /// the screen's deviation from the template's mean is at most the template's own deviation plus the error.
    fn largest_error(&self, threshold: f64) -> f64 {
        if threshold <= 0.0 {
            return f64::INFINITY;
        }
        let variance = self.colour_variance();
        let allowed = (1.0 - threshold).max(0.0);
        let root = (allowed.powi(2) * variance + threshold * allowed * (2.0 * variance + 3.0 * VARIANCE_FLOOR)).sqrt();
        ((allowed * variance.sqrt() + root) / threshold).powi(2)
    }

    /// Returns the squared colour difference per opaque pixel, or `None` as soon as that exceeds `limit`.
    fn mean_square_error(&self, screen: Frame<'_>, area: Rect, limit: f64) -> Option<f64> {
        let count = self.moments.count as f64;
        let ranges = self
            .lowest
            .chunks_exact(4 * area.width)
            .zip(self.highest.chunks_exact(4 * area.width));
        let mut total = 0;
        for (row, (lowest, highest)) in screen.rows(area).zip(ranges) {
            // A row has at most 16,384 pixels, so nothing wraps.
            let mut squares = 0_u32;
            for ((&seen, &low), &high) in bytemuck::cast_slice::<u32, u8>(row).iter().zip(lowest).zip(highest) {
                let difference = u16::from(low.saturating_sub(seen) | seen.saturating_sub(high));
                squares = squares.wrapping_add(difference.wrapping_mul(difference).into());
            }

            total += u64::from(squares);
            if total as f64 > limit * count {
                return None;
            }
        }

        Some(total as f64 / count)
    }

    fn colour_score(&self, screen: Frame<'_>, area: Rect, error: f64) -> f64 {
        let mut unrelated_error = self.colour_variance() + 3.0 * VARIANCE_FLOOR;
        for (channel, own) in Channel::COLOURS.into_iter().zip(&self.colours) {
            let seen = moments(screen, area, &self.runs, channel);
            unrelated_error += seen.variance() + (seen.mean() - own.mean()).powi(2);
        }
        (1.0 - error / unrelated_error).max(-1.0)
    }

    /// Returns the lower of the correlation and the concordance, in the template's channel.
    pub fn pattern_score(&self, screen: Frame<'_>, area: Rect) -> f64 {
        let own = &self.moments;
        let seen = moments(screen, area, &self.runs, self.channel);
        let mut products = 0;
        for (y, run) in &self.runs {
            let pairs = screen
                .row(area.x + run.start, area.y + y, run.len())
                .iter()
                .zip(&self.plane.row(*y)[run.clone()]);
            let product = |(&seen, &own): (&u32, &u8)| u16::from(self.channel.of(seen)).wrapping_mul(own.into()).into();
            products += u64::from(pairs.map(product).fold(0, u32::wrapping_add));
        }

        let covariance = products as f64 / own.count as f64 - own.mean() * seen.mean();

        // A template of one colour has no pattern to correlate, so it matches any other flat patch.
        let both_even = own.variance() == 0.0 && seen.variance() == 0.0;
        let deviations = (own.variance() * seen.variance()).sqrt();
        let correlation = if deviations > 0.0 {
            covariance / deviations
        } else {
            f64::from(both_even)
        };
        correlation.min(concordance(
            covariance,
            own.variance() + seen.variance(),
            own.mean() - seen.mean(),
        ))
    }
}

/// Returns the statistics of the pixels of `area` that lie in `runs`.
fn moments(picture: Frame<'_>, area: Rect, runs: &[(usize, Range<usize>)], channel: Channel) -> Moments {
    let mut moments = Moments::default();
    for (y, run) in runs {
        moments.add(
            picture
                .row(area.x + run.start, area.y + y, run.len())
                .iter()
                .map(|&pixel| channel.of(pixel)),
        );
    }
    moments
}

/// Chooses brightness, unless the pattern is much clearer in one colour, such as red on an equally bright green.
fn clearest_channel(brightness: Moments, colours: [Moments; 3]) -> (Channel, Moments) {
    let clearer = Channel::COLOURS
        .into_iter()
        .zip(colours)
        .filter(|(_, colour)| colour.variance() > 16.0 * brightness.variance());
    clearer
        .max_by(|(_, a), (_, b)| a.variance().total_cmp(&b.variance()))
        .unwrap_or((Channel::BRIGHTNESS, brightness))
}

fn runs_of(alpha: &[u8], width: usize, opaque: u8) -> Vec<(usize, Range<usize>)> {
    let mut runs = Vec::new();
    for (y, row) in alpha.chunks_exact(width).enumerate() {
        let mut x = 0;
        for run in row.chunk_by(|a, b| a == b) {
            if run[0] == opaque {
                runs.push((y, x..x + run.len()));
            }
            x += run.len();
        }
    }
    runs
}

/// Returns a translucent pixel blended over black and over white, widened by `BLENDING_ERROR`.
fn blend_range(pixel: u32, alpha: u8, opaque: u8) -> (u32, u32) {
    let share = |value: u8, part: u8| u32::from(value) * u32::from(part) / u32::from(opaque);
    let on_black = |value| share(value, alpha).saturating_sub(BLENDING_ERROR) as u8;
    let on_white = |value| (share(value, alpha) + share(u8::MAX, opaque - alpha) + BLENDING_ERROR).min(255) as u8;
    (
        u32::from_le_bytes(pixel.to_le_bytes().map(on_black)),
        u32::from_le_bytes(pixel.to_le_bytes().map(on_white)),
    )
}

fn outline_of(alpha: &[u8], Rect { width, height, .. }: Rect) -> Vec<(usize, usize)> {
    let is_visible = |x: usize, y: usize| x < width && y < height && alpha[y * width + x] > 0;
    let touches_shape = |&(x, y): &(usize, usize)| {
        let neighbours = [(x.wrapping_sub(1), y), (x + 1, y), (x, y.wrapping_sub(1)), (x, y + 1)];
        !is_visible(x, y) && neighbours.into_iter().any(|(x, y)| is_visible(x, y))
    };
    (0..height)
        .flat_map(|y| (0..width).map(move |x| (x, y)))
        .filter(touches_shape)
        .collect()
}
