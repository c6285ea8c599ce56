//! Turns a screen into what Tesseract is made for: dark letters on a white page.
//!
//! A screen has light and dark text side by side, on panels and buttons whose edges look like ink. So each patch of one
//! shade that is too large to be a letter counts as ground, and ink is how far a pixel is from the nearest ground.

use std::collections::VecDeque;

use image::GrayImage;

/// A patch that is this high is no letter.
pub const TALLEST_LETTER: usize = 40;
/// Nor is one of this width, if it is solid or closed above and below: a button, a frame or a rule.
const WIDEST_LETTER: usize = 28;
/// Neighbours that differ by no more than this are of one patch, so that a gradient is.
const TOLERANCE: u8 = 6;
/// Ink is as dark as it is strong beside the strongest within this many pixels, which counts as at least this strong.
const REACH: usize = 4;
const FAINTEST: u8 = 64;

pub fn on_white(screen: &GrayImage) -> GrayImage {
    let shades = screen.as_raw().as_slice();
    let width = screen.width() as usize;
    let ink: Vec<u8> = grounds(shades, width)
        .iter()
        .zip(shades)
        .map(|(ground, shade)| ground.abs_diff(*shade))
        .collect();
    let strongest = spread(&spread(&ink, 1), width);
    let page = ink
        .iter()
        .zip(strongest)
        .map(|(&ink, most)| 255 - (u16::from(ink) * 255 / u16::from(most.max(FAINTEST))) as u8);
    GrayImage::from_raw(screen.width(), screen.height(), page.collect()).expect("a byte for each pixel")
}

fn neighbours(at: usize, width: usize, count: usize) -> impl Iterator<Item = usize> {
    let x = at % width;
    [
        (x > 0).then(|| at - 1),
        (x + 1 < width).then_some(at + 1),
        at.checked_sub(width),
        Some(at + width).filter(|&it| it < count),
    ]
    .into_iter()
    .flatten()
}

/// The shade of the ground at or nearest to each pixel. If there is none, as in a tight cut, the commonest shade is.
fn grounds(shades: &[u8], width: usize) -> Vec<u8> {
    let count = shades.len();
    let mut patch = Vec::new();
    let mut lines = Vec::<usize>::new();
    let mut is_seen = vec![false; count];
    let mut grounds = vec![None; count];
    for start in 0..count {
        if std::mem::replace(&mut is_seen[start], true) {
            continue;
        }

        patch.clear();
        patch.push(start);

        let mut done = 0;
        while let Some(&at) = patch.get(done) {
            let alike = neighbours(at, width, count).filter(|&next| shades[next].abs_diff(shades[at]) <= TOLERANCE);
            patch.extend(alike.filter(|&next| !std::mem::replace(&mut is_seen[next], true)));
            done += 1;
        }

        match judge(&patch, width) {
            Kind::Ground => patch.iter().for_each(|&at| grounds[at] = Some(shades[at])),
            Kind::Line => lines.extend(&patch),
            Kind::Ink => {}
        }
    }

    let mut front: VecDeque<usize> = (0..count).filter(|&at| grounds[at].is_some()).collect();
    while let Some(at) = front.pop_front() {
        for next in neighbours(at, width, count) {
            if grounds[next].is_none() {
                grounds[next] = grounds[at];
                front.push_back(next);
            }
        }
    }

    lines.into_iter().for_each(|at| grounds[at] = Some(shades[at]));

    let mut tally = [0_usize; 256];
    shades.iter().for_each(|&shade| tally[usize::from(shade)] += 1);

    let commonest = (0..=255)
        .max_by_key(|&shade: &u8| tally[usize::from(shade)])
        .unwrap_or(0);
    grounds.into_iter().map(|ground| ground.unwrap_or(commonest)).collect()
}

enum Kind {
    Ground,
    /// A frame or a rule: neither ground nor ink.
    Line,
    Ink,
}

/// Letters that are joined, as by an underline, are wide too, but neither solid nor closed above and below.
fn judge(patch: &[usize], width: usize) -> Kind {
    let range = |of: &dyn Fn(usize) -> usize| {
        patch
            .iter()
            .fold((usize::MAX, 0), |(low, high), &at| (low.min(of(at)), high.max(of(at))))
    };
    let (left, right) = range(&|at| at % width);
    let (top, bottom) = range(&|at| at / width);
    let across = right - left + 1;
    let down = bottom - top + 1;
    if across <= WIDEST_LETTER && down <= TALLEST_LETTER {
        return if across == 1 && down > TALLEST_LETTER / 2 {
            Kind::Line
        } else {
            Kind::Ink
        };
    }

    let mut rows = vec![0; down];
    patch.iter().for_each(|at| rows[at / width - top] += 1);

    let is_closed = |half: &[usize]| half.iter().any(|&count| 10 * count > 7 * across);
    let is_large = down > TALLEST_LETTER || is_closed(&rows[..down.div_ceil(2)]) && is_closed(&rows[down / 2..]);
    match () {
        () if across.min(down) <= 2 || is_large && patch.len() <= 3 * (across + down) && down > 3 => Kind::Line,
        () if is_large || 2 * patch.len() > across * down => Kind::Ground,
        () => Kind::Ink,
    }
}

/// The largest value within reach, along rows or columns as `stride` says.
fn spread(values: &[u8], stride: usize) -> Vec<u8> {
    let mut most = values.to_vec();
    for shift in (1..=REACH).map(|step| values.len().min(step * stride)) {
        most[shift..]
            .iter_mut()
            .zip(values)
            .for_each(|(most, &value)| *most = value.max(*most));
        most.iter_mut()
            .zip(&values[shift..])
            .for_each(|(most, &value)| *most = value.max(*most));
    }
    most
}

#[cfg(test)]
mod tests {
    use image::Luma;

    use super::*;

    #[test]
    fn marks_are_black_on_any_ground_and_the_grounds_are_gone() {
        let is_mark = |x, y| (20..28).contains(&y) && [20, 21, 90, 91].contains(&x);
        let screen = GrayImage::from_fn(140, 60, |x, y| {
            let is_button = (70..120).contains(&x) && (12..36).contains(&y);
            Luma([if is_button {
                if is_mark(x, y) { 130 } else { 250 - y as u8 }
            } else if is_mark(x, y) {
                255
            } else {
                40
            }])
        });

        assert!(
            on_white(&screen)
                .enumerate_pixels()
                .all(|(x, y, &Luma([shade]))| if is_mark(x, y) { shade < 30 } else { shade == 255 })
        );
    }
}
