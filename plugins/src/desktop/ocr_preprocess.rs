//! Turns a screenshot into what Tesseract is made for: dark letters on a white page.
//!
//! A screen has light and dark text side by side, on panels and buttons whose edges look like letters. So each region
//! of one shade that is too large to be a letter counts as background, and a pixel's contrast is how far its shade is
//! from that of the nearest background.

use std::collections::VecDeque;

use image::GrayImage;

/// A region that is higher than this is no letter.
pub const MAX_LETTER_HEIGHT: usize = 40;
/// Nor is one that is wider than this, if it is solid or closed above and below: a button, a frame or a rule.
const MAX_LETTER_WIDTH: usize = 28;
/// Neighbours whose shades differ by no more than this are in one region, so that a gradient is one region.
const SHADE_TOLERANCE: u8 = 6;
/// A pixel's contrast is scaled by the strongest contrast within this many pixels.
const CONTRAST_RADIUS: usize = 4;
/// That strongest contrast counts as at least this, so that noise stays faint.
const MIN_CONTRAST: u8 = 64;

pub fn to_black_on_white(screen: &GrayImage) -> GrayImage {
    let shades = screen.as_raw().as_slice();
    let width = screen.width() as usize;

    let contrasts: Vec<u8> = background_shades(shades, width)
        .iter()
        .zip(shades)
        .map(|(background, shade)| background.abs_diff(*shade))
        .collect();
    let strongest_in_row = dilate(&contrasts, 1);
    let strongest_nearby = dilate(&strongest_in_row, width);

    let page = contrasts.iter().zip(strongest_nearby).map(|(&contrast, strongest)| {
        let darkness = u16::from(contrast) * 255 / u16::from(strongest.max(MIN_CONTRAST));
        255 - darkness as u8
    });
    GrayImage::from_raw(screen.width(), screen.height(), page.collect()).expect("a byte for each pixel")
}

/// The shade of the background at or nearest to each pixel. If there is none, as in a tight crop, the most common
/// shade counts as the background.
fn background_shades(shades: &[u8], width: usize) -> Vec<u8> {
    let mut backgrounds = vec![None; shades.len()];
    let mut line_pixels = Vec::new();
    let mut is_visited = vec![false; shades.len()];
    let mut region = Vec::new();
    for start in 0..shades.len() {
        if is_visited[start] {
            continue;
        }

        flood_fill(shades, width, start, &mut is_visited, &mut region);
        match classify(&region, width) {
            RegionKind::Background => {
                for &pixel in &region {
                    backgrounds[pixel] = Some(shades[pixel]);
                }
            }
            RegionKind::Line => line_pixels.extend_from_slice(&region),
            RegionKind::Text => {}
        }
    }

    fill_from_nearest(&mut backgrounds, width);
    // A line is its own background, which erases it. It is set last, so that it is no background for its neighbours.
    for pixel in line_pixels {
        backgrounds[pixel] = Some(shades[pixel]);
    }

    let fallback = most_common_shade(shades);
    backgrounds.into_iter().map(|shade| shade.unwrap_or(fallback)).collect()
}

/// Sets `region` to the pixels that are connected to `start` by similar shades, and marks them as visited.
fn flood_fill(shades: &[u8], width: usize, start: usize, is_visited: &mut [bool], region: &mut Vec<usize>) {
    region.clear();
    region.push(start);
    is_visited[start] = true;

    let mut expanded = 0;
    while let Some(&pixel) = region.get(expanded) {
        for next in neighbours(pixel, width, shades.len()) {
            if !is_visited[next] && shades[next].abs_diff(shades[pixel]) <= SHADE_TOLERANCE {
                is_visited[next] = true;
                region.push(next);
            }
        }
        expanded += 1;
    }
}

/// Gives each pixel that has no background that of the nearest pixel that has one.
fn fill_from_nearest(backgrounds: &mut [Option<u8>], width: usize) {
    let count = backgrounds.len();
    let mut queue: VecDeque<usize> = (0..count).filter(|&pixel| backgrounds[pixel].is_some()).collect();
    while let Some(pixel) = queue.pop_front() {
        for next in neighbours(pixel, width, count) {
            if backgrounds[next].is_none() {
                backgrounds[next] = backgrounds[pixel];
                queue.push_back(next);
            }
        }
    }
}

fn neighbours(pixel: usize, width: usize, count: usize) -> impl Iterator<Item = usize> {
    let x = pixel % width;
    let left = (x > 0).then(|| pixel - 1);
    let right = (x + 1 < width).then_some(pixel + 1);
    let above = pixel.checked_sub(width);
    let below = (pixel + width < count).then_some(pixel + width);
    [left, right, above, below].into_iter().flatten()
}

fn most_common_shade(shades: &[u8]) -> u8 {
    let mut histogram = [0_usize; 256];
    for &shade in shades {
        histogram[usize::from(shade)] += 1;
    }
    (0..=u8::MAX)
        .max_by_key(|&shade| histogram[usize::from(shade)])
        .unwrap_or(0)
}

enum RegionKind {
    Background,
    /// A frame or a rule, which is neither background nor text.
    Line,
    Text,
}

fn classify(region: &[usize], image_width: usize) -> RegionKind {
    let (left, right) = min_and_max(region.iter().map(|pixel| pixel % image_width));
    let (top, bottom) = min_and_max(region.iter().map(|pixel| pixel / image_width));
    let width = right - left + 1;
    let height = bottom - top + 1;
    if width <= MAX_LETTER_WIDTH && height <= MAX_LETTER_HEIGHT {
        let is_vertical_rule = width == 1 && height > MAX_LETTER_HEIGHT / 2;
        return if is_vertical_rule {
            RegionKind::Line
        } else {
            RegionKind::Text
        };
    }

    let mut pixels_per_row = vec![0; height];
    for pixel in region {
        pixels_per_row[pixel / image_width - top] += 1;
    }

    // Letters that are joined, as by an underline, are wide too, but neither solid nor closed above and below.
    let has_full_row = |rows: &[usize]| rows.iter().any(|&count| 10 * count > 7 * width);
    let is_closed = has_full_row(&pixels_per_row[..height.div_ceil(2)]) && has_full_row(&pixels_per_row[height / 2..]);
    let is_large = height > MAX_LETTER_HEIGHT || is_closed;
    let is_thin = width.min(height) <= 2;
    let is_outline = is_large && region.len() <= 3 * (width + height) && height > 3;
    let is_solid = 2 * region.len() > width * height;

    if is_thin || is_outline {
        RegionKind::Line
    } else if is_large || is_solid {
        RegionKind::Background
    } else {
        RegionKind::Text
    }
}

fn min_and_max(values: impl Iterator<Item = usize>) -> (usize, usize) {
    values.fold((usize::MAX, 0), |(min, max), value| (min.min(value), max.max(value)))
}

/// Replaces each value by the largest within [`CONTRAST_RADIUS`], along rows or columns as `stride` says.
fn dilate(values: &[u8], stride: usize) -> Vec<u8> {
    let mut dilated = values.to_vec();
    for distance in 1..=CONTRAST_RADIUS {
        let shift = values.len().min(distance * stride);
        for (largest, &earlier) in dilated[shift..].iter_mut().zip(values) {
            *largest = earlier.max(*largest);
        }
        for (largest, &later) in dilated.iter_mut().zip(&values[shift..]) {
            *largest = later.max(*largest);
        }
    }
    dilated
}

#[cfg(test)]
mod tests {
    use image::Luma;

    use super::*;

    #[test]
    fn marks_are_black_on_any_background_and_the_backgrounds_are_gone() {
        let is_mark = |x, y| (20..28).contains(&y) && [20, 21, 90, 91].contains(&x);
        let screen = GrayImage::from_fn(140, 60, |x, y| {
            let is_button = (70..120).contains(&x) && (12..36).contains(&y);
            let shade = match (is_button, is_mark(x, y)) {
                (true, true) => 130,
                (true, false) => 250 - y as u8,
                (false, true) => 255,
                (false, false) => 40,
            };
            Luma([shade])
        });

        for (x, y, &Luma([shade])) in to_black_on_white(&screen).enumerate_pixels() {
            let is_expected = if is_mark(x, y) { shade < 30 } else { shade == 255 };
            assert!(is_expected, "({x}, {y}) has the shade {shade}");
        }
    }
}
