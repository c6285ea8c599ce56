//! Photographs, losslessly. They do not repeat themselves, but each pixel is close to what its neighbours predict,
//! so they go as small differences, for the compressor to pack.

use crate::picture::Picture;
use crate::{Frame, Rect};

/// The top bit of each byte. Setting it aside lets all four bytes be added or subtracted at once, each modulo 256.
const TOPS: u32 = 0x8080_8080;

fn add(a: u32, b: u32) -> u32 {
    (a & !TOPS).wrapping_add(b & !TOPS) ^ ((a ^ b) & TOPS)
}

fn subtract(a: u32, b: u32) -> u32 {
    (a | TOPS).wrapping_sub(b & !TOPS) ^ ((a ^ !b) & TOPS)
}

/// Three planes: green, red less green, and blue less green. Each value is less its prediction, which is left plus
/// above minus above left, with zero outside `area`.
pub fn pack(frame: Frame<'_>, area: Rect, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + 3 * area.area(), 0);

    let (greens, rest) = out[start..].split_at_mut(area.area());
    let (reds, blues) = rest.split_at_mut(area.area());
    let mut above: &[u32] = &[];
    for (y, row) in frame.rows(area).enumerate() {
        let [greens, reds, blues] = [&mut *greens, &mut *reds, &mut *blues].map(|plane| &mut plane[y * area.width..]);
        let mut left = 0;
        for (x, (&pixel, ((green, red), blue))) in row.iter().zip(greens.iter_mut().zip(reds).zip(blues)).enumerate() {
            let rise = subtract(pixel, above.get(x).copied().unwrap_or(0));
            let [_, r, g, b] = subtract(rise, left).to_be_bytes();
            (*green, *red, *blue, left) = (g, r.wrapping_sub(g), b.wrapping_sub(g), rise);
        }
        above = row;
    }
}

pub fn unpack(bytes: &[u8], area: Rect, picture: &mut Picture) {
    let plane = |index: usize| bytes[index * area.area()..].chunks_exact(area.width);
    let mut above: &[u32] = &[];
    for (row, ((greens, reds), blues)) in picture.rows_mut(area).zip(plane(0).zip(plane(1)).zip(plane(2))) {
        let mut rise = 0;
        for (x, (pixel, ((&g, &r), &b))) in row.iter_mut().zip(greens.iter().zip(reds).zip(blues)).enumerate() {
            rise = add(rise, u32::from_be_bytes([0, r.wrapping_add(g), g, b.wrapping_add(g)]));
            *pixel = add(rise, above.get(x).copied().unwrap_or(0));
        }
        above = row;
    }
}
