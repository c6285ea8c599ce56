//! Records what the window is sent, with the cursor and the sound, on a thread of its own.

use std::error::Error;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Movie, Rect};
use fast_image_resize::Resizer;

use super::board::Board;
use super::canvas::Canvas;
use super::cursor;
use super::feed::Remote;
use super::viewport::{Scale, Viewport};

const FRAME: Duration = Duration::from_micros(33_333);
/// A picture that stands still is repeated this often.
const STILL: Duration = Duration::from_millis(500);

/// Dropping it ends the recording.
pub struct Recorder {
    pub path: PathBuf,
    board: Board,
    thread: Option<JoinHandle<()>>,
}

/// A new file, for a recording that is yet to start. One that stays empty is removed.
pub struct Tape {
    file: File,
    pub path: PathBuf,
}

impl Tape {
    pub fn create(path: &Path) -> Result<Self, String> {
        if !farhand_codec::HAS_H264 {
            return Err("this build has no H.264, and so cannot record".to_owned());
        }

        File::create_new(path)
            .map(|file| Self {
                file,
                path: path.into(),
            })
            .map_err(|cause| match cause.kind() {
                ErrorKind::AlreadyExists => format!("{} exists; record to a new name", path.display()),
                _ => format!(
                    "cannot write {} ({cause}); check that its folder exists and is writable",
                    path.display()
                ),
            })
    }
}

impl Drop for Tape {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

impl Recorder {
    pub fn start(mut tape: Tape, remote: Remote, board: Board) -> Self {
        let (sound, heard) = sync_channel(500);
        let complaints = board.clone();
        let path = tape.path.clone();
        board.change(|state| state.tape = Some(sound));

        let thread = std::thread::spawn(move || {
            if let Err(cause) = record(&mut tape.file, &remote, &complaints, &heard) {
                complaints.change(|state| state.tape = None);
                let what = complaints.tr.fill(
                    "The recording in {path} has stopped here",
                    &[("path", &tape.path.display())],
                );
                complaints.complain(&what, cause);
            }
        });

        Self {
            path,
            board,
            thread: Some(thread),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.board.change(|state| state.tape = None);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Returns when `heard` is closed.
fn record(
    file: &mut File,
    remote: &Remote,
    board: &Board,
    heard: &Receiver<(Instant, Vec<u8>)>,
) -> Result<(), Box<dyn Error>> {
    let screen = loop {
        let screen = remote.lock().decoder.frame().bounds();
        if !screen.is_empty() {
            break screen;
        }
        if heard.recv_timeout(FRAME) == Err(RecvTimeoutError::Disconnected) {
            return Ok(());
        }
    };

    let mut movie = Movie::new(screen);
    let mut resizer = Resizer::new();
    let start = Instant::now();
    let bounds = movie.bounds();
    let mut due = start;
    let mut last = None;
    let mut pixels = vec![0; bounds.area()];
    loop {
        match heard.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok((at, opus)) => {
                movie.add_sound(&opus, at.saturating_duration_since(start));
                if Instant::now() < due + STILL {
                    continue;
                }
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) if last.is_some() => break,
            Err(RecvTimeoutError::Disconnected) => {}
        }

        let origin = board.lock().monitors.shown().map_or((0, 0), |it| it.origin);
        let now = Instant::now();
        let state = remote.lock();
        due = (due + FRAME).max(now);

        let seen = (state.meter.pictures, state.cursor.1);
        if last.is_some_and(|(at, before)| before == seen && now < at + STILL) {
            continue;
        }

        // A later size is fitted into the first. An odd last row or column is cut, so that the rest is not blurred.
        let frame = state.decoder.frame();
        let even = Rect::new(
            0,
            0,
            (frame.bounds().width & !1).max(1),
            (frame.bounds().height & !1).max(1),
        );

        let viewport = Viewport::new(even, bounds, Scale::Fit, (0.0, 0.0));
        let mut canvas = Canvas {
            pixels: &mut pixels,
            bounds,
        };
        if !frame.bounds().is_empty() {
            canvas.paint(frame, viewport, bounds, &mut resizer);
        }

        if let (Some(shape), Some(at)) = &state.cursor {
            cursor::sprite(shape, *at, origin, viewport)
                .iter()
                .for_each(|sprite| canvas.blend(sprite));
        }

        drop(state);
        movie.add_picture(Frame::new(&pixels, bounds.width, bounds.height), now - start)?;
        file.write_all(&movie.take_bytes())?;
        last = Some((now, seen));
    }

    movie.finish(start.elapsed())?;
    Ok(file.write_all(&movie.take_bytes())?)
}
