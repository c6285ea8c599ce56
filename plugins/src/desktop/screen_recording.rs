//! Commands that record the screen as a film.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_codec::{Frame, HAS_H264, Movie};
use farhand_desktop::Screen;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::types::Whole;
use crate::{PlanServices, lock};

pub fn register(registry: &mut Registry) {
    registry.add::<Start>().add::<Finish>();
}

/// Gives the film's length.
type Camera = JoinHandle<Result<Duration, Stop>>;

/// A film that is being made. Dropping it ends the file properly.
pub struct Filming {
    path: PathBuf,
    camera: Option<(Sender<()>, Camera)>,
}

impl Filming {
    fn finish(&mut self) -> Option<Result<Duration, Stop>> {
        let (stop, thread) = self.camera.take()?;
        drop(stop);
        thread.join().ok()
    }
}

impl Drop for Filming {
    fn drop(&mut self) {
        if let Some(Err(Stop::Failed(why))) = self.finish() {
            log::warn!("a recording of the screen was cut short: {why}");
        }
    }
}

/// The film keeps the size that it starts with: a screen that changes is cut off or filled with black.
fn film(
    mut screen: Box<dyn Screen>,
    mut file: File,
    interval: Duration,
    stop: &Receiver<()>,
) -> Result<Duration, Stop> {
    let mut movie = Movie::new(screen.capture(&mut Vec::new())?.bounds());
    let started = Instant::now();
    let size = movie.bounds();
    let mut is_last = false;
    let mut pixels = vec![0; size.width * size.height];
    loop {
        let at = started.elapsed();
        let frame = screen.capture(&mut Vec::new())?;
        pixels.fill(0);
        for (row, seen) in pixels
            .chunks_exact_mut(size.width)
            .zip(frame.rows(frame.bounds().intersection(size)))
        {
            row[..seen.len()].copy_from_slice(seen);
        }

        movie.add_picture(Frame::new(&pixels, size.width, size.height), at)?;
        if is_last {
            movie.finish(at + interval)?;
        }

        file.write_all(&movie.take_bytes())?;
        if is_last {
            return Ok(at + interval);
        }

        is_last =
            stop.recv_timeout((at + interval).saturating_sub(started.elapsed())) != Err(RecvTimeoutError::Timeout);
    }
}

/// Start to record the screen as an MP4 file. It goes on until AC_stop_screen_record, or until the plan ends.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "files"))]
struct Start {
    /// An existing file is replaced.
    file_path: PathBuf,
    /// From 1 to 60.
    #[serde(default = "Whole::of::<10>")]
    fps: Whole,
}

impl Command for Start {
    const NAME: &str = "AC_start_screen_record";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let workshop = PlanServices::of(context)?;
        let mut filming = lock(&workshop.ongoing.filming);
        match self.fps.0 {
            _ if !HAS_H264 => {
                return Err(Stop::because(
                    "this build has no H.264; use one with the `h264` feature",
                ));
            }
            _ if filming.is_some() => {
                return Err(Stop::because("the screen is being recorded already; stop that first"));
            }
            1..=60 => {}
            fps => {
                return Err(Stop::Failed(format!(
                    "{fps} pictures a second cannot be had; give from 1 to 60"
                )));
            }
        }

        let screen = workshop.desktop.screen()?;
        let file = workshop.files.create(&self.file_path)?;
        let (stop, stopped) = mpsc::channel();
        let interval = Duration::from_secs(1) / self.fps.0.unsigned_abs();
        let thread = std::thread::Builder::new().spawn(move || film(screen, file, interval, &stopped))?;
        *filming = Some(Filming {
            path: self.file_path,
            camera: Some((stop, thread)),
        });
        Ok(Value::Null)
    }
}

/// End the recording of the screen. Returns `{file_path, seconds}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "files"))]
struct Finish {}

impl Command for Finish {
    const NAME: &str = "AC_stop_screen_record";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let idle = || Stop::because("the screen is not being recorded; use AC_start_screen_record first");
        let mut filming = lock(&PlanServices::of(context)?.ongoing.filming)
            .take()
            .ok_or_else(idle)?;
        let length = filming.finish().ok_or_else(idle)??;
        Ok(json!({"file_path": filming.path, "seconds": length.as_millis() as f64 / 1000.0}))
    }
}
