//! `--beside`: what a session carries besides the picture, each measured while a window is open.

mod clipboard;
mod files;
mod sound;

use std::time::{Duration, Instant};

use crate::Result;
use crate::measure::{key_lag, quantile};
use crate::network::Link;
use crate::process::Process;
use crate::rig::Rig;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Subject {
    /// `send` and `get` beside scp
    Files,
    /// An image of 20 MB
    Clipboard,
    /// The delay from the host's output to the viewer's
    Sound,
}

pub fn measure(rig: &Rig, link: Link, subject: Subject) -> Result<()> {
    match subject {
        Subject::Files => files::measure(rig, link),
        Subject::Clipboard => clipboard::measure(rig),
        Subject::Sound => sound::measure(rig),
    }
}

/// Types until `is_done`, and tells how long the keys took.
fn type_until(rig: &Rig, mut is_done: impl FnMut() -> bool) -> Result<String> {
    let mut lags = Vec::new();
    let mut dice = fastrand::Rng::with_seed(1);
    while !is_done() {
        lags.push(1e3 * key_lag(rig)?.as_secs_f64());
        std::thread::sleep(Duration::from_millis(dice.u64(60..120)));
    }

    let [median, high] = [0.5, 0.95].map(|share| quantile(&mut lags, share).unwrap_or(f64::NAN));
    Ok(format!("key {median:.0} ms, p95 {high:.0}"))
}

fn type_at_rest(rig: &Rig) -> Result<()> {
    let start = Instant::now();
    println!(
        "  at rest: {}",
        type_until(rig, || start.elapsed() > Duration::from_secs(4))?
    );
    Ok(())
}

/// Starts `line` on the machine of `side`.
fn start(rig: &Rig, side: &str, line: &str) -> Result<Process> {
    Process::start(
        &mut rig.command(side, line)?,
        &rig.folder.join(format!("{side}-beside.log")),
    )
}

fn noise(bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    fastrand::fill(&mut noise);
    noise
}
