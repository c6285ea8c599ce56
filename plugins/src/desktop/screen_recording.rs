//! Commands that record the screen to an MP4 file.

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

use super::Recordings;
use crate::environment::Environment;
use crate::lock;
use crate::types::Integer;

pub fn register(registry: &mut Registry) {
    registry.add::<Start>().add::<Finish>();
}

/// A recording that is under way. Dropping it ends the file properly.
pub struct ScreenRecording {
    path: PathBuf,
    worker: Option<Worker>,
}

struct Worker {
    /// Dropping this tells the thread to stop.
    stop: Sender<()>,
    thread: JoinHandle<Result<Duration, Stop>>,
}

impl ScreenRecording {
    /// Stops the recording, and returns its length.
    fn finish(&mut self) -> Option<Result<Duration, Stop>> {
        let worker = self.worker.take()?;
        drop(worker.stop);
        worker.thread.join().ok()
    }
}

impl Drop for ScreenRecording {
    fn drop(&mut self) {
        if let Some(Err(Stop::Failed(message))) = self.finish() {
            log::warn!("a recording of the screen was cut short: {message}");
        }
    }
}

/// Writes a frame to `file` every `interval`, and one more after `stop` has disconnected. Returns the video's length.
///
/// The video keeps the size that it starts with. If the screen's size changes, frames are cropped or padded with black.
fn record(
    mut screen: Box<dyn Screen>,
    mut file: File,
    interval: Duration,
    stop: &Receiver<()>,
) -> Result<Duration, Stop> {
    let mut movie = Movie::new(screen.capture(&mut Vec::new())?.bounds());
    let started = Instant::now();
    let size = movie.bounds();
    let mut pixels = vec![0; size.width * size.height];
    let mut is_last = false;
    loop {
        let frame_start = started.elapsed();
        let frame_end = frame_start + interval;
        let frame = screen.capture(&mut Vec::new())?;

        pixels.fill(0);
        let captured_rows = frame.rows(frame.bounds().intersection(size));
        for (row, captured) in pixels.chunks_exact_mut(size.width).zip(captured_rows) {
            row[..captured.len()].copy_from_slice(captured);
        }
        movie.add_picture(Frame::new(&pixels, size.width, size.height), frame_start)?;

        if is_last {
            movie.finish(frame_end)?;
            file.write_all(&movie.take_bytes())?;
            return Ok(frame_end);
        }
        file.write_all(&movie.take_bytes())?;

        let time_left = frame_end.saturating_sub(started.elapsed());
        is_last = stop.recv_timeout(time_left) != Err(RecvTimeoutError::Timeout);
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
    #[serde(default = "Integer::of::<10>")]
    fps: Integer,
}

impl Command for Start {
    const NAME: &str = "AC_start_screen_record";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let environment = Environment::of(context)?;
        let recordings = Recordings::of(context)?;
        let mut recording = lock(&recordings.screen);
        let Integer(fps) = self.fps;
        if !HAS_H264 {
            return Err(Stop::because(
                "this build has no H.264; use one with the `h264` feature",
            ));
        }
        if recording.is_some() {
            return Err(Stop::because("the screen is being recorded already; stop that first"));
        }
        if !(1..=60).contains(&fps) {
            return Err(Stop::Failed(format!(
                "{fps} pictures a second cannot be had; give from 1 to 60"
            )));
        }

        let screen = environment.desktop.screen()?;
        let file = environment.files.create(&self.file_path)?;
        let interval = Duration::from_secs(1) / fps.unsigned_abs();
        let (stop, stopped) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || record(screen, file, interval, &stopped))?;

        *recording = Some(ScreenRecording {
            path: self.file_path,
            worker: Some(Worker { stop, thread }),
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
        let not_recording = || Stop::because("the screen is not being recorded; use AC_start_screen_record first");
        let recording = lock(&Recordings::of(context)?.screen).take();
        let mut recording = recording.ok_or_else(not_recording)?;

        let length = recording.finish().ok_or_else(not_recording)??;
        Ok(json!({"file_path": recording.path, "seconds": length.as_millis() as f64 / 1000.0}))
    }
}
