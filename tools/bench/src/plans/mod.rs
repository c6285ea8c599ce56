//! `--plans`: compares the image search with OpenCV's, and the plan engine with AutoControl's.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use farhand_codec::{Frame, Rect, search};

use crate::Result;
use crate::process::Process;
use crate::scenes::{Canvas, PAGE, SCREEN, Scene, Scenes};

const RUNS: usize = 15;
const THRESHOLD: f32 = 0.9;
/// The template sizes: those of a letter, an icon, a button, a panel and a window.
const SIZES: [(usize, usize); 5] = [(16, 16), (32, 32), (120, 40), (300, 200), (800, 600)];

pub fn measure(scenes: &Scenes) -> Result<()> {
    let binaries = std::env::current_exe()?.with_file_name("");
    let folder = tempfile::tempdir()?;
    let python = binaries.join("../python/bin/python");
    compare_searches(scenes, &python, folder.path())?;
    compare_engines(&binaries.join("farhand-host"), &python, folder.path())
}

/// Runs `work` repeatedly, and returns the median time in milliseconds.
fn median_ms(runs: usize, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut times = Vec::with_capacity(runs);
    for _ in 0..runs {
        let start = Instant::now();
        work()?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
    }
    times.sort_by(f64::total_cmp);
    Ok(times[runs / 2])
}

fn compare_searches(scenes: &Scenes, python: &Path, folder: &Path) -> Result<()> {
    let mut pixels = vec![0; SCREEN.area()];
    let file = folder.join("screen.bgra");
    scenes.paint_start(Scene::Idle, &mut Canvas::new(&mut pixels));

    std::fs::write(&file, bytemuck::cast_slice(&pixels))?;

    let screen = Frame::new(&pixels, SCREEN.width, SCREEN.height);
    println!("template        Farhand ms  matchTemplate ms  OpenCV, whole ms  hits  OpenCV's  in common");
    for (kind, x, y) in [("text", PAGE.x + 100, PAGE.y + 60), ("photo", 40, 30)] {
        for (width, height) in SIZES {
            let template: Vec<u32> = screen.rows(Rect::new(x, y, width, height)).flatten().copied().collect();
            let mut hits = Vec::new();
            let ours = median_ms(RUNS, || {
                hits = search(screen, Frame::new(&template, width, height), THRESHOLD);
                Ok(())
            })?;
            let numbers = [RUNS, SCREEN.width, SCREEN.height, x, y, width, height].map(|number| number.to_string());
            let mut opencv = Command::new(python);
            opencv
                .args(["-c", include_str!("opencv.py")])
                .arg(&file)
                .arg(THRESHOLD.to_string())
                .args(numbers);

            let output = opencv.stderr(Stdio::inherit()).output()?.stdout;
            let (matching, whole, theirs): (f64, f64, Vec<(usize, usize)>) = serde_json::from_slice(&output)?;
            let common = hits
                .iter()
                .filter(|hit| theirs.contains(&(hit.area.x, hit.area.y)))
                .count();
            let name = format!("{kind} {width}x{height}");
            println!(
                "{name:16}{ours:10.1}{matching:18.1}{whole:18.1}{:6}{:10}{common:11}",
                hits.len(),
                theirs.len()
            );
        }
    }
    Ok(())
}

fn compare_engines(host: &Path, python: &Path, folder: &Path) -> Result<()> {
    // AutoControl does not start without a display.
    let mut xvfb = Command::new("Xvfb");
    let (_server, display) = Process::start_and_read(
        xvfb.args(["-displayfd", "1", "-nolisten", "tcp", "-noreset"]),
        &folder.join("xvfb.log"),
    )?;
    std::fs::write(folder.join(".Xauthority"), "")?;
    println!("\nsteps    Farhand ms  AutoControl ms");
    for count in [1, 25_000, 50_000, 100_000, 200_000] {
        let step = |index| serde_json::json!(["AC_inc_var", {"name": format!("v{}", index % 100)}]);
        let plan = folder.join("plan.json");
        std::fs::write(&plan, (0..count).map(step).collect::<serde_json::Value>().to_string())?;

        let run = |command: &mut Command| {
            command
                .current_dir(folder)
                .env("HOME", folder)
                .env("FARHAND_HOME", folder)
                .env("DISPLAY", format!(":{}", display.trim()));

            median_ms(3, || {
                if command.stdout(Stdio::null()).status()?.success() {
                    Ok(())
                } else {
                    Err("a plan failed".into())
                }
            })
        };

        let ours = run(Command::new(host).args(["run", "--json"]).arg(&plan))?;
        let theirs = run(Command::new(python).args(["-m", "je_auto_control", "-e"]).arg(&plan))?;
        println!("{count:<9}{ours:10.0}{theirs:16.0}");
    }
    Ok(())
}
