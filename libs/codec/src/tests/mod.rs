mod damaged;
mod economy;
mod scene;
mod vectors;

use std::time::Duration;

use fastrand::Rng;
use scene::{Scene, film, noise, photo, random_rect, text};

use crate::picture::Picture;
use crate::{Budget, Rect};

/// Does one random thing to the screen.
fn stir(scene: &mut Scene, rng: &mut Rng) {
    let area = random_rect(rng, scene.screen.bounds());
    let origin = (rng.usize(..50), rng.usize(..50));
    match rng.u8(..20) {
        0 => scene.screen = Picture::black(scene.screen.width % 300 + rng.usize(1..50), rng.usize(1..260)).unwrap(),
        1 => scene.paint(area, |_, _| 0x336699, origin),
        2 => scene.paint(area, noise, origin),
        3..6 => scene.paint(area, text, origin),
        6..9 => scene.paint(area, photo, origin),
        9 => scene.budget = Budget::link(f64::from(rng.u32(1..1 << 24) >> rng.u32(..12))),
        10..13 => scene.copy(
            area,
            (
                (area.x + origin.0).saturating_sub(25),
                (area.y + origin.1).saturating_sub(25),
            ),
        ),
        13 => scene.copy(
            area,
            (rng.usize(..scene.screen.width), rng.usize(..scene.screen.height)),
        ),
        14 => scene.paint(scene.screen.bounds(), text, (0, rng.usize(..3) * 1000)),
        15 => (0..6).for_each(|n| {
            scene.paint(area, film(n), origin);
            scene.send();
        }),
        _ => scene.now += Duration::from_millis(rng.u64(..2000)),
    }

    if scene.screen.bounds() != scene.decoder.frame().bounds() {
        scene.send();
    }
}

#[test]
fn after_any_changes_the_viewer_converges_to_the_exact_pixels() {
    for seed in 0..150 {
        println!("seed {seed}");

        let mut rng = Rng::with_seed(seed);
        let mut scene = Scene::new(rng.usize(1..400), rng.usize(1..300));
        for _ in 0..40 {
            (0..rng.usize(1..4)).for_each(|_| stir(&mut scene, &mut rng));
            scene.send();
            scene.refine(rng.usize(..20_000));
            assert!(!scene.decoder.is_exact() || scene.is_exact(scene.screen.bounds()));
        }
        scene.settle();
    }
}

#[test]
fn text_is_exact_at_once_and_a_photograph_beside_it_at_rest() {
    let mut scene = Scene::new(641, 479);
    let page = Rect::new(0, 0, 320, 479);
    let picture = Rect::new(320, 0, 321, 479);
    scene.paint(page, text, (0, 0));
    scene.paint(picture, photo, (0, 0));
    assert!(scene.send() < scene.screen.pixels.len() / 4);
    assert!(scene.is_exact(page) && !scene.is_exact(picture) && !scene.decoder.is_exact());
    assert!(scene.psnr(picture) > 38.0);
    assert_eq!(scene.refine(1 << 20), 0, "it has not rested yet");
    scene.settle();
}

#[test]
fn damage_that_changed_nothing_costs_nothing() {
    let mut scene = Scene::new(200, 100);
    scene.paint(scene.screen.bounds(), text, (0, 0));
    scene.send();
    scene.paint(scene.screen.bounds(), |x, y| text(x, y) | 0xff00_0000, (0, 0));
    assert_eq!(scene.send(), 0);
    scene.paint(Rect::new(199, 99, 1, 1), |_, _| 1, (0, 0));
    assert!((1..40).contains(&scene.send()));
}

#[test]
fn a_black_screen_is_announced() {
    let mut scene = Scene::new(1, 1);
    assert!(scene.send() > 0);
    scene.settle();
}

#[test]
fn a_huge_screen_of_noise_is_split_into_updates_that_fit_a_message() {
    let mut scene = Scene::new(5120, 2880);
    scene.budget = Budget::EXACT;
    scene.paint(scene.screen.bounds(), noise, (0, 0));
    scene.send();
    assert!(scene.encoder.has_backlog() && !scene.decoder.is_exact());
    scene.settle();
    assert!(scene.updates.iter().all(|update| update.len() < 32 << 20));
}
