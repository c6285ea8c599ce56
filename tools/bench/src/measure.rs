//! Plays a scene, and watches the viewer's glass.

use std::collections::BTreeMap;
use std::fmt;
use std::thread::sleep;
use std::time::{Duration, Instant};

use farhand_codec::Frame;
use serde::Serialize;

use crate::Result;
use crate::display::KEY_A;
use crate::painter::GLYPH_COLOURS;
use crate::rig::{Meters, Rig};
use crate::scenes::{GLYPH, PAGE, STAGE, Scene, Scenes, Sheet, read_stamp};

/// Seconds of a moving scene that are not counted, and that are.
const WARM_UP: f64 = 1.5;
const SECONDS: f64 = 6.0;
const PATIENCE: Duration = Duration::from_secs(5);
/// The fidelity of identical pixels.
const EXACT: f64 = 99.0;
/// Fidelity is judged in bands of this many rows.
const BAND: usize = 20;

#[derive(Default, Serialize)]
pub struct Figures {
    fps: Option<f64>,
    lag_ms: Option<f64>,
    lag95_ms: Option<f64>,
    mbit: Option<f64>,
    psnr: Option<f64>,
    /// Infinite, and so null in JSON, if it never was.
    exact_s: Option<f64>,
    cpu: Option<f64>,
    rss_mb: Option<f64>,
}

impl Figures {
    pub fn heading() -> String {
        ["fps", "lag_ms", "lag95_ms", "mbit", "psnr", "exact_s", "cpu", "rss_mb"]
            .map(|name| format!("{name:>9}"))
            .concat()
    }

    fn cost(before: &Meters, after: &Meters) -> Self {
        let seconds = (after.at - before.at).as_secs_f64();
        let mbit = (after.bits - before.bits) / seconds / 1e6;
        let cpu = 100.0 * (after.cpu_seconds - before.cpu_seconds) / seconds;
        Self {
            mbit: Some(mbit),
            cpu: Some(cpu),
            rss_mb: Some(after.resident_bytes as f64 / 1e6),
            ..Self::default()
        }
    }

    fn with_lags(self, lags: impl Iterator<Item = Duration>) -> Self {
        let mut lags: Vec<f64> = lags.map(|lag| 1e3 * lag.as_secs_f64()).collect();
        Self {
            lag_ms: quantile(&mut lags, 0.5),
            lag95_ms: quantile(&mut lags, 0.95),
            ..self
        }
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = [
            self.fps,
            self.lag_ms,
            self.lag95_ms,
            self.mbit,
            self.psnr,
            self.exact_s,
            self.cpu,
            self.rss_mb,
        ];

        cells.into_iter().try_for_each(|cell| match cell {
            None => write!(f, "{:>9}", "-"),
            Some(f64::INFINITY) => write!(f, "{:>9}", "never"),
            Some(small @ ..0.01) => write!(f, "{small:9.4}"),
            Some(value) => write!(f, "{value:9.2}"),
        })
    }
}

pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get((share * values.len() as f64) as usize).copied()
}

fn mean_square(a: &[u32], b: &[u32]) -> f64 {
    let square = |a: u32, b: u32, shift: u32| u64::from(((a >> shift) as u8).abs_diff((b >> shift) as u8)).pow(2);
    a.iter()
        .zip(b)
        .map(|(&a, &b)| square(a, b, 0) + square(a, b, 8) + square(a, b, 16))
        .sum::<u64>() as f64
        / (3 * a.len()) as f64
}

fn psnr(mean_square: f64) -> f64 {
    if mean_square == 0.0 {
        EXACT
    } else {
        (10.0 * (255.0 * 255.0 / mean_square).log10()).min(EXACT - 0.1)
    }
}

/// How alike the two screens' pages are, in dB.
pub fn likeness(rig: &Rig) -> f64 {
    psnr(mean_square(&rig.far.crop(PAGE), &rig.near.crop(PAGE)))
}

/// Seconds from `since` until the viewer shows exactly the host's page.
fn settle(rig: &Rig, since: Instant) -> f64 {
    while since.elapsed() < PATIENCE {
        if rig.far.crop(PAGE) == rig.near.crop(PAGE) {
            return since.elapsed().as_secs_f64();
        }
        sleep(Duration::from_millis(30));
    }
    f64::INFINITY
}

pub fn measure(rig: &mut Rig, scene: Scene) -> Result<Figures> {
    settle(rig, rig.painter.rest(scene)?);
    sleep(Duration::from_millis(500));
    match scene {
        Scene::Connect => Ok(Figures::default().with_lags([rig.first_picture].into_iter())),
        Scene::Idle => idle(rig),
        Scene::Key => keys(rig),
        _ => motion(rig, scene),
    }
}

/// Long enough to take in the rarest keepalive.
fn idle(rig: &mut Rig) -> Result<Figures> {
    sleep(Duration::from_secs(2));
    let before = rig.meters()?;
    sleep(Duration::from_secs(15));
    Ok(Figures {
        psnr: Some(likeness(rig)),
        ..Figures::cost(&before, &rig.meters()?)
    })
}

/// Presses a key on the viewer's display, and waits for the patch there to take its other colour.
pub fn key_lag(rig: &Rig) -> Result<Duration> {
    let shows = |colour| mean_square(&[rig.near.pixel(GLYPH.x + 6, GLYPH.y + 10)], &[colour]) <= 4000.0;
    let next = GLYPH_COLOURS[usize::from(shows(GLYPH_COLOURS[0]))];
    let start = Instant::now();
    rig.near.tap(KEY_A)?;
    while !shows(next) {
        if start.elapsed() > PATIENCE {
            return Err("a key got no answer in 5 s".into());
        }
        sleep(Duration::from_micros(200));
    }

    Ok(start.elapsed())
}

fn keys(rig: &mut Rig) -> Result<Figures> {
    let before = rig.meters()?;
    let mut dice = fastrand::Rng::with_seed(1);
    let mut lags = Vec::new();
    for _ in 0..40 {
        lags.push(key_lag(rig)?);
        sleep(Duration::from_millis(dice.u64(60..120)));
    }

    Ok(Figures::cost(&before, &rig.meters()?).with_lags(lags.into_iter()))
}

fn motion(rig: &mut Rig, scene: Scene) -> Result<Figures> {
    let first = (WARM_UP * scene.fps()) as usize;
    let last = ((WARM_UP + SECONDS) * scene.fps()) as usize;
    let playing = rig.painter.play(scene, last);
    let start = Instant::now();
    let mut before = None;
    let mut seen = BTreeMap::new();
    let mut samples = Vec::new();
    while !playing.is_finished() {
        sleep(Duration::from_millis(1));

        let seconds = start.elapsed().as_secs_f64();
        if let Some(n) = read_stamp(|x, y| rig.near.pixel(x, y)).filter(|&n| n <= last) {
            seen.entry(n).or_insert_with(Instant::now);
            if seconds > WARM_UP + 0.2 + 0.53 * samples.len() as f64 {
                samples.push((n, rig.near.crop(scene.area())));
            }
        }

        if before.is_none() && seconds > WARM_UP {
            before = Some(rig.meters()?);
        }
    }

    let drawn = playing.join().map_err(|_| "the painter panicked")??;
    let cost = Figures::cost(&before.ok_or("the scene ended too soon")?, &rig.meters()?);
    let exact_s = Some(settle(rig, drawn[last]));
    seen.retain(|_, at| *at >= drawn[first]);

    let fps = Some(seen.len() as f64 / (drawn[last] - drawn[first]).as_secs_f64());
    let mut scores: Vec<f64> = samples
        .iter()
        .map(|(n, sample)| fidelity(&rig.painter.scenes, scene, *n, sample))
        .collect();
    Ok(Figures {
        fps,
        exact_s,
        psnr: quantile(&mut scores, 0.5),
        ..cost
    }
    .with_lags(seen.iter().map(|(&n, &at)| at - drawn[n])))
}

/// Each band may match a neighbouring frame, which forgives a tear but not a stall.
fn fidelity(scenes: &Scenes, scene: Scene, n: usize, sample: &[u32]) -> f64 {
    let area = scene.area();
    let mut pixels = vec![0; STAGE.area()];
    let mut errors = vec![f64::INFINITY; area.height / BAND];
    scenes.rest(
        scene,
        &mut Sheet {
            pixels: &mut pixels,
            width: STAGE.width,
        },
    );

    for neighbour in n.saturating_sub(1)..=n + 1 {
        scenes.paint(
            scene,
            neighbour,
            &mut Sheet {
                pixels: &mut pixels,
                width: STAGE.width,
            },
        );

        let truth: Vec<u32> = Frame::new(&pixels, STAGE.width, STAGE.height)
            .rows(area)
            .flatten()
            .copied()
            .collect();
        for (error, (a, b)) in errors
            .iter_mut()
            .zip(sample.chunks(BAND * area.width).zip(truth.chunks(BAND * area.width)))
        {
            *error = error.min(mean_square(a, b));
        }
    }

    psnr(errors.iter().sum::<f64>() / errors.len() as f64)
}
