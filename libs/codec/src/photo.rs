//! The lossless coding of photographs.
//!
//! A photograph does not repeat itself, but each pixel is close to what its neighbours predict. So it is sent as the
//! residuals of that prediction, which are small and compress well.

use crate::picture::Picture;
use crate::{Frame, Rect};

/// The top bit of each byte. Handling it apart lets all four bytes be added or subtracted at once, each modulo 256.
const HIGH_BITS: u32 = 0x8080_8080;

fn add(a: u32, b: u32) -> u32 {
    (a & !HIGH_BITS).wrapping_add(b & !HIGH_BITS) ^ ((a ^ b) & HIGH_BITS)
}

fn subtract(a: u32, b: u32) -> u32 {
    (a | HIGH_BITS).wrapping_sub(b & !HIGH_BITS) ^ ((a ^ !b) & HIGH_BITS)
}

/// Appends the residuals of `area` as three planes: green, red minus green, and blue minus green.
///
/// The prediction for a pixel is left + above - above left. Pixels outside `area` count as zero.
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
            let vertical_delta = subtract(pixel, above.get(x).copied().unwrap_or(0));
            let [_, r, g, b] = subtract(vertical_delta, left).to_be_bytes();
            *green = g;
            *red = r.wrapping_sub(g);
            *blue = b.wrapping_sub(g);
            left = vertical_delta;
        }
        above = row;
    }
}

/// Paints `area` from the residuals that [`pack`] wrote.
pub fn unpack(bytes: &[u8], area: Rect, picture: &mut Picture) {
    let plane = |index: usize| bytes[index * area.area()..].chunks_exact(area.width);
    let mut above: &[u32] = &[];
    for (row, ((greens, reds), blues)) in picture.rows_mut(area).zip(plane(0).zip(plane(1)).zip(plane(2))) {
        let mut vertical_delta = 0;
        for (x, (pixel, ((&g, &r), &b))) in row.iter_mut().zip(greens.iter().zip(reds).zip(blues)).enumerate() {
            vertical_delta = add(
                vertical_delta,
                u32::from_be_bytes([0, r.wrapping_add(g), g, b.wrapping_add(g)]),
            );
            *pixel = add(vertical_delta, above.get(x).copied().unwrap_or(0));
        }
        above = row;
    }
}
