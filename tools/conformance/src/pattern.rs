//! The picture that the test window shows.

/// Left, top, width and height of the part that differs with the seed.
pub const PATCH: [usize; 4] = [101, 67, 150, 90];

/// A pixel, as `0x00RRGGBB`. The gradients and fine stripes reveal any shift, rotation or swap of colours.
pub fn pattern(seed: u32, x: usize, y: usize) -> u32 {
    let [left, top, width, height] = PATCH;
    let is_in_patch = (left..left + width).contains(&x) && (top..top + height).contains(&y);
    let x = x as u32;
    let y = y as u32;
    let seed = if is_in_patch { seed } else { 0 };
    u32::from_be_bytes([
        0,
        (x / 3 + 37 * seed) as u8,
        (y / 2) as u8,
        ((x ^ y) % 4 * 60 + 11 * seed) as u8,
    ])
}
