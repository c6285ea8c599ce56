//! Tests of the image search.

use super::candidates::SCORE_TOLERANCE;
use super::*;

const WHITE: u32 = 0xff_ffff;
const WIDTH: usize = 400;
const HEIGHT: usize = 120;

fn noise(width: usize, height: usize, seed: u64) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..width * height).map(|_| random.u32(..)).collect()
}

/// A picture of 40x40.
struct Icon {
    pixels: Vec<u32>,
    alpha: Vec<u8>,
}

impl Icon {
    fn new(pixel: impl Fn(usize, usize) -> (u32, u8)) -> Self {
        let (pixels, alpha) = (0..1600).map(|at| pixel(at % 40, at / 40)).unzip();
        Self { pixels, alpha }
    }

    /// Strokes like those of a label, on a plain face.
    fn button(face: u32, ink: u32) -> Self {
        let is_ink = |x: usize, y: usize| (6..34).contains(&x) && (14..26).contains(&y) && (x * x + 3 * y) % 5 < 2;
        Self::new(|x, y| (if is_ink(x, y) { ink } else { face }, 255))
    }

    /// A ring with soft edges. What is transparent is black, as most programs save it.
    fn ring(colour: impl Fn(usize, usize) -> u32) -> Self {
        Self::new(|x, y| {
            let from_middle = ((x as f32 - 19.5).hypot(y as f32 - 19.5) - 12.0).abs();
            let alpha = ((5.0 - from_middle) * 128.0) as u8;
            (if alpha == 0 { 0 } else { colour(x, y) }, alpha)
        })
    }

    fn draw(&self, screen: &mut [u32], left: usize, top: usize) {
        for (at, (pixel, &alpha)) in self.pixels.iter().zip(&self.alpha).enumerate() {
            let behind = &mut screen[(top + at / 40) * WIDTH + left + at % 40];
            let blend = |channel: usize| {
                let [front, back] = [*pixel, *behind].map(|colour| u32::from(colour.to_le_bytes()[channel]));
                ((front * u32::from(alpha) + back * u32::from(255 - alpha) + 127) / 255) as u8
            };
            *behind = u32::from_le_bytes(std::array::from_fn(blend));
        }
    }

    fn places(&self, screen: &[u32], threshold: f32) -> Vec<(usize, usize)> {
        let template = Frame::new(&self.pixels, 40, 40);
        let hits = search_masked(Frame::new(screen, WIDTH, HEIGHT), template, &self.alpha, threshold);
        hits.iter().map(|hit| (hit.area.x, hit.area.y)).collect()
    }
}

/// Stripes of black, white, blue and noise, each 100 wide.
fn backgrounds() -> Vec<u32> {
    let mut screen = noise(WIDTH, HEIGHT, 3);
    for row in screen.chunks_exact_mut(WIDTH) {
        for (stripe, colour) in row.chunks_exact_mut(100).zip([0, WHITE, 0x20_40c0]) {
            stripe.fill(colour);
        }
    }
    screen
}

#[test]
fn every_estimate_is_just_above_the_score_of_the_pattern() {
    let sizes = [(301, 157, 17, 9), (64, 64, 64, 64), (500, 40, 2, 33), (90, 400, 70, 1)];
    for (seed, (width, height, w, h)) in (0..).zip(sizes) {
        let screen = noise(width, height, seed);
        let screen = Frame::new(&screen, width, height);
        let pixels = noise(w, h, seed + 9);
        let mask = pixels
            .iter()
            .map(|pixel| if pixel >> 30 == 0 { 0 } else { 255 })
            .collect();
        for alpha in [vec![255; w * h], mask] {
            let template = Template::new(Frame::new(&pixels, w, h), &alpha).unwrap();
            let all = candidates(screen, &template, -2.0);
            assert_eq!(all.len(), (width - w + 1) * (height - h + 1));
            for place in all {
                let exact = template.pattern_score(screen, Rect::new(place.x as usize, place.y as usize, w, h));
                assert!(
                    (f32::from_bits(place.score_bits) - SCORE_TOLERANCE - exact as f32).abs() < SCORE_TOLERANCE / 10.0
                );
            }
        }
    }
}

#[test]
fn a_threshold_of_one_finds_the_exact_copies_alone() {
    let mut screen = vec![0xff_ffff; 400 * 300];
    let template = noise(40, 30, 1);
    for (x, y) in [(360, 270), (0, 0), (40, 0), (200, 100)] {
        for row in 0..30 {
            screen[(y + row) * 400 + x..][..40].copy_from_slice(&template[row * 40..][..40]);
        }
    }

    screen[110 * 400 + 210] ^= 0x2000;

    let places = |template: &[u32], threshold| {
        let hits = search(Frame::new(&screen, 400, 300), Frame::new(template, 40, 30), threshold);
        hits.iter().map(|hit| (hit.area.x, hit.area.y)).collect::<Vec<_>>()
    };
    assert_eq!(places(&template, 1.0), [(0, 0), (40, 0), (360, 270)]);
    assert_eq!(places(&template, 0.9).len(), 4);
    assert_eq!(
        (places(&[0xff_ffff; 1200], 1.0)[0], places(&[0; 1200], 0.5)),
        ((80, 0), vec![])
    );
}

#[test]
fn colour_and_contrast_count() {
    let green = Icon::button(0x2e_a043, WHITE);
    let red = Icon::button(0xda_3633, WHITE);
    let equally_bright_red = Icon::button(0xf0_4040, WHITE);
    let greyed_out = Icon::button(0xb0_b0b0, 0xd8_d8d8);
    let faded_label = Icon::button(0x2e_a043, 0x80_c58c);
    let hovered = Icon::button(0x3a_ac4f, WHITE);
    let mut screen = vec![0xf0_f0f0; WIDTH * HEIGHT];
    for (index, button) in [&red, &equally_bright_red, &greyed_out, &faded_label, &hovered]
        .iter()
        .enumerate()
    {
        button.draw(&mut screen, 50 * index, 10);
    }

    assert_eq!(green.places(&screen, 0.99), []);
    assert_eq!(green.places(&screen, 0.8), [(200, 10)]);
    green.draw(&mut screen, 300, 70);
    assert_eq!(green.places(&screen, 0.9), [(300, 70), (200, 10)]);
    assert_eq!(green.places(&screen, 1.0), [(300, 70)]);
}

#[test]
fn colours_of_one_brightness_are_told_apart() {
    let [red, green, grey] = [0xff_0000, 0x00_8200, 0x4c_4c4c];
    let mut screen = vec![grey; WIDTH * HEIGHT];
    let pattern = Icon::button(green, red);
    pattern.draw(&mut screen, 70, 30);
    assert_eq!(pattern.places(&screen, 0.9), [(70, 30)]);

    let plain = Icon::button(red, red);
    assert_eq!(plain.places(&screen, 0.5), []);
    plain.draw(&mut screen, 200, 50);
    assert_eq!(plain.places(&screen, 0.5), [(200, 50)]);

    let from_jpeg = Icon::button(0xfe_0001, 0xfe_0001);
    assert_eq!(from_jpeg.places(&screen, 0.95), [(200, 50)]);
    assert_eq!(from_jpeg.places(&screen, 1.0), []);
}

#[test]
fn the_best_place_on_a_gradient_is_the_exact_one() {
    let shade = |x: usize| (x / 2) as u32 * 0x01_0101;
    let screen: Vec<u32> = (0..WIDTH * HEIGHT).map(|at| shade(at % WIDTH)).collect();
    assert_eq!(
        Icon::new(|x, _| (shade(200 + x), 255)).places(&screen, 0.8)[0],
        (200, 0)
    );
}

#[test]
fn a_template_with_transparent_parts_is_found_on_any_background() {
    let icon = Icon::ring(|x, y| ((x * 6) << 16 | (y * 6) << 8 | 0x30) as u32);
    let other_colours = Icon::ring(|x, y| ((x * 6) << 16 | (y * 6) << 8 | 0xf0) as u32);
    let mut screen = backgrounds();
    let places = [(30, 5), (130, 5), (230, 5), (330, 5), (80, 70)];
    for (x, y) in places {
        icon.draw(&mut screen, x, y);
    }

    other_colours.draw(&mut screen, 200, 70);
    assert_eq!(icon.places(&screen, 1.0), places);
    assert_eq!(icon.places(&screen, 0.8), places);
    assert_eq!(Icon::new(|_, _| (0, 0)).places(&screen, 0.0), []);
}

#[test]
fn a_shape_of_one_colour_is_not_found_in_a_patch_of_that_colour() {
    let icon = Icon::ring(|_, _| WHITE);
    let mut screen = backgrounds();
    assert_eq!(icon.places(&screen, 0.8), []);

    let places = [(30, 5), (230, 5), (330, 5)];
    for (x, y) in places {
        icon.draw(&mut screen, x, y);
    }

    assert_eq!(icon.places(&screen, 1.0), places);
}
