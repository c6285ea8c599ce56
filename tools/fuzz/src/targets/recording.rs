//! The writer of MP4 recordings. The host chooses the screen's size, the pixels, the sound and their timing.
//!
//! The first record is the screen's size. In the others, the tag's low bit chooses a picture or sound, and its other
//! bits say how much later than the previous record it comes.

use std::time::Duration;

use farhand_codec::{Frame, MAX_SIDE, Movie, Rect};

use crate::records;

/// Larger pictures only make each run slower.
const MAX_PIXELS: usize = 1 << 15;

pub fn run(input: &[u8]) {
    let mut records = records::read(input);
    let Some((_, size)) = records.next() else {
        return;
    };
    let [width, height] = [0, 1].map(|side| usize::from(records::number(size, side)).clamp(1, MAX_SIDE));

    let mut movie = Movie::new(Rect::new(0, 0, width, height));
    let Rect { width, height, .. } = movie.bounds();
    let mut time = Duration::ZERO;

    for (tag, body) in records {
        // The cube spreads the delays from a millisecond to over half an hour.
        time += Duration::from_millis(u64::from(tag >> 1).pow(3));

        if tag & 1 == 0 {
            movie.add_sound(body, time);
        } else if width * height <= MAX_PIXELS {
            let pixels = fill(body, width * height);
            if movie.add_picture(Frame::new(&pixels, width, height), time).is_err() {
                return;
            }
        }
        movie.take_bytes();
    }
    let _ = movie.finish(time);
}

/// Pixels whose shades of grey repeat `bytes`.
fn fill(bytes: &[u8], count: usize) -> Vec<u32> {
    let mut pixels: Vec<u32> = bytes
        .iter()
        .cycle()
        .take(count)
        .map(|&byte| u32::from(byte) * 0x01_0101)
        .collect();
    pixels.resize(count, 0);
    pixels
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seed = Vec::new();
    records::write(0, &[64, 0, 48, 0], &mut seed);
    for tag in [1, 4, 4, 7, 4, 21, 4] {
        records::write(tag, &[0xf4, 0xff, 0xfe, tag], &mut seed);
    }
    vec![seed]
}
