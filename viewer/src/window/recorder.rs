//! Records the session's picture, cursor and sound to an MP4 file, on a thread of its own.

use std::error::Error;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Movie, Rect};
use fast_image_resize::Resizer;

use super::canvas::Canvas;
use super::cursor;
use super::screen::{Screen, SharedScreen};
use super::state::SharedState;
use super::viewport::{Scale, Viewport};

const FRAME_INTERVAL: Duration = Duration::from_micros(33_333);
/// A picture that does not change is repeated this often.
const STILL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_QUEUED_PACKETS: usize = 500;

/// The host's Opus packets, each with its time of arrival. Closing the queue ends the recording.
type SoundQueue = Receiver<(Instant, Vec<u8>)>;

/// A running recording. Dropping it ends the recording.
pub struct Recorder {
    pub path: PathBuf,
    state: SharedState,
    thread: Option<JoinHandle<()>>,
}

impl Recorder {
    pub fn start(mut output: RecordingFile, screen: SharedScreen, state: SharedState) -> Self {
        let (sound_sender, sound) = sync_channel(MAX_QUEUED_PACKETS);
        state.update(|state| state.recording = Some(sound_sender));

        let path = output.path.clone();
        let thread = std::thread::spawn({
            let state = state.clone();
            move || {
                if let Err(cause) = record(&mut output.file, &screen, &state, &sound) {
                    state.update(|state| state.recording = None);
                    let path = output.path.display();
                    let what = state
                        .tr
                        .fill("The recording in {path} has stopped here", &[("path", &path)]);
                    state.warn_with_cause(&what, cause);
                }
            }
        });

        Self {
            path,
            state,
            thread: Some(thread),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.state.update(|state| state.recording = None);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// A new file for a recording that has yet to start. It is removed if it stays empty.
pub struct RecordingFile {
    file: File,
    pub path: PathBuf,
}

impl RecordingFile {
    pub fn create(path: &Path) -> Result<Self, String> {
        if !farhand_codec::HAS_H264 {
            return Err("this build has no H.264, and so cannot record".to_owned());
        }

        let name = path.display();
        match File::create_new(path) {
            Ok(file) => Ok(Self {
                file,
                path: path.into(),
            }),
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                Err(format!("{name} exists; record to a new name"))
            }
            Err(cause) => Err(format!(
                "cannot write {name} ({cause}); check that its folder exists and is writable"
            )),
        }
    }
}

impl Drop for RecordingFile {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

/// Records until `sound` is closed.
fn record(
    file: &mut File,
    screen: &SharedScreen,
    state: &SharedState,
    sound: &SoundQueue,
) -> Result<(), Box<dyn Error>> {
    let Some(first_size) = wait_for_first_picture(screen, sound) else {
        return Ok(());
    };
    let mut movie = Movie::new(first_size);
    let bounds = movie.bounds();
    let mut pixels = vec![0; bounds.area()];
    let mut resizer = Resizer::new();

    let start = Instant::now();
    let mut due = start;
    // When the last frame was written, and what it showed.
    let mut last_frame = None;
    loop {
        match sound.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok((at, opus)) => {
                movie.add_sound(&opus, at.saturating_duration_since(start));
                // Sound comes first, unless the next frame is long overdue.
                if Instant::now() < due + STILL_INTERVAL {
                    continue;
                }
            }
            Err(RecvTimeoutError::Disconnected) if last_frame.is_some() => break,
            // Even the shortest recording gets one frame.
            Err(RecvTimeoutError::Disconnected | RecvTimeoutError::Timeout) => {}
        }

        let origin = state.lock().monitors.shown().map_or((0, 0), |monitor| monitor.origin);
        let now = Instant::now();
        due = (due + FRAME_INTERVAL).max(now);

        let screen = screen.lock();
        let content = (screen.counters.pictures, screen.cursor_position);
        if last_frame.is_some_and(|(at, shown)| shown == content && now < at + STILL_INTERVAL) {
            continue;
        }
        paint(
            Canvas {
                pixels: &mut pixels,
                bounds,
            },
            &screen,
            origin,
            &mut resizer,
        );
        drop(screen);

        movie.add_picture(Frame::new(&pixels, bounds.width, bounds.height), now - start)?;
        file.write_all(&movie.take_bytes())?;
        last_frame = Some((now, content));
    }

    movie.finish(start.elapsed())?;
    Ok(file.write_all(&movie.take_bytes())?)
}

/// Returns the size of the first picture, or `None` if the recording is ended before there is one.
fn wait_for_first_picture(screen: &SharedScreen, sound: &SoundQueue) -> Option<Rect> {
    loop {
        let bounds = screen.lock().decoder.frame().bounds();
        if !bounds.is_empty() {
            return Some(bounds);
        }
        if sound.recv_timeout(FRAME_INTERVAL) == Err(RecvTimeoutError::Disconnected) {
            return None;
        }
    }
}

/// Paints the screen and its cursor. A screen whose size has changed is fitted into the first size.
fn paint(mut canvas: Canvas<'_>, screen: &Screen, origin: (u16, u16), resizer: &mut Resizer) {
    let frame = screen.decoder.frame();
    let bounds = canvas.bounds;

    // An odd last row or column is cut, so that the rest is not blurred by scaling.
    let width = (frame.bounds().width & !1).max(1);
    let height = (frame.bounds().height & !1).max(1);
    let viewport = Viewport::new(Rect::new(0, 0, width, height), bounds, Scale::Fit, (0.0, 0.0));
    if !frame.bounds().is_empty() {
        canvas.paint(frame, viewport, bounds, resizer);
    }

    if let Some(shape) = &screen.cursor_shape
        && let Some(position) = screen.cursor_position
        && let Some(sprite) = cursor::sprite(shape, position, origin, viewport)
    {
        canvas.blend(&sprite);
    }
}
