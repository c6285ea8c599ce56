//! Capture and input through the ScreenCast and RemoteDesktop portals, as on GNOME and KDE.

mod consent;
mod input;
mod lost_frames;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use consent::Grant;
use lost_frames::{Content, LostFrameGuard};

use super::pipewire::{self, Buffer};
use crate::common::key_mapper::KeyMapper;
use crate::common::lock;
use crate::common::shared_capture::{FrameSink, Layout, Output, SharedCapture, SharedScreen};
use crate::{Controls, Error};

/// How often the capture checks whether a stream has ended or gone quiet, and whether it is still wanted.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A session is cached between viewers, so that even a desktop that remembers no consent asks only once in a run.
#[derive(Default)]
pub struct Portal(Mutex<Option<Arc<Session>>>);

impl Portal {
    pub fn ask_consent(&self, for_input: bool) -> Result<(), Error> {
        self.session(Some(for_input)).map(drop)
    }

    pub fn screen(&self) -> Result<SharedScreen, Error> {
        self.session(None)?.screen()
    }

    pub fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        let session = self.session(Some(true))?;
        Ok(Box::new(KeyMapper::new(input::PortalInput::new(session)?)))
    }

    /// Returns the cached session if it will do, or else asks the user. `for_input` is `None` if it is not known
    /// whether input will be needed. Then input is asked for too, unless it was left out before, to spare a second
    /// dialog.
    fn session(&self, for_input: Option<bool>) -> Result<Arc<Session>, Error> {
        let mut cached = lock(&self.0);
        let asked_for_input = cached.as_ref().is_none_or(|session| session.grant.asked_for_input);

        if let Some(session) = &*cached
            && (asked_for_input || for_input != Some(true))
            && session.is_live()
        {
            return Ok(session.clone());
        }

        let grant = Grant::request(for_input.unwrap_or(asked_for_input))?;
        let session = Arc::new(Session::new(grant));
        *cached = Some(session.clone());
        Ok(session)
    }
}

struct Session {
    grant: Grant,
    capture: SharedCapture,
    /// Each monitor, with its size in pixels once a frame has arrived.
    streams: Mutex<Vec<(Output, [usize; 2])>>,
    /// Where the pointer was last moved to or reported.
    point: Mutex<[f64; 2]>,
    /// A stream that has gone does not come back, though the portal may keep its session.
    has_ended: AtomicBool,
}

impl Session {
    fn new(grant: Grant) -> Self {
        let streams = grant
            .streams
            .iter()
            .map(|(_, output)| (output.clone(), [0; 2]))
            .collect();
        Self {
            grant,
            capture: SharedCapture::default(),
            streams: Mutex::new(streams),
            point: Mutex::default(),
            has_ended: AtomicBool::new(false),
        }
    }

    fn is_live(&self) -> bool {
        !self.has_ended.load(Relaxed) && self.grant.open_pipewire().is_ok()
    }

    fn screen(self: &Arc<Self>) -> Result<SharedScreen, Error> {
        let session = self.clone();
        self.capture.screen(move |sink| session.run_capture(sink))
    }

    fn layout(self: &Arc<Self>) -> Result<Layout, Error> {
        // Sizes in pixels are known only from frames, so a capture may have to be started for them.
        if lock(&self.streams).iter().any(|(_, size)| size.contains(&0)) {
            self.screen()?;
        }
        Ok(Layout::new(lock(&self.streams).clone()))
    }

    fn run_capture(&self, sink: &FrameSink) -> Result<(), Error> {
        let nodes: Vec<u32> = self.grant.streams.iter().map(|&(node, _)| node).collect();
        let guards: Vec<_> = nodes
            .iter()
            .map(|_| Mutex::new(LostFrameGuard::new(Instant::now())))
            .collect();
        let on_buffer = |index: usize, buffer: Buffer<'_>| {
            let mut guard = lock(&guards[index]);
            let is_damage_complete = guard.handle_sequence(buffer.sequence());
            let content = self.handle_frame(sink, index, &buffer, is_damage_complete);
            guard.handle_content(Instant::now(), content);
            self.handle_cursor(sink, index, &buffer);
        };

        pipewire::receive(self.grant.open_pipewire()?, &nodes, &on_buffer, |connection| {
            while sink.is_wanted() {
                std::thread::sleep(POLL_INTERVAL);
                if connection.has_ended() {
                    self.has_ended.store(true, Relaxed);
                    return Err(consent::sharing_ended());
                }

                for (index, guard) in guards.iter().enumerate() {
                    // The lock is released before the restart, which waits for the thread that handles buffers.
                    let is_due = lock(guard).poll_restart(Instant::now());
                    if is_due {
                        connection.restart(index);
                    }
                }
            }
            Ok(())
        })?
    }

    fn handle_frame(&self, sink: &FrameSink, index: usize, buffer: &Buffer<'_>, is_damage_complete: bool) -> Content {
        let Some(image) = buffer.image() else {
            return Content::Nothing;
        };

        let mut streams = lock(&self.streams);
        let (output, known_size) = &mut streams[index];
        let size = image.upright_size();

        // The portal reports a monitor's extent once, if at all. After a change of mode, assume that its scale is the
        // same.
        output.extent = [0, 1].map(|axis| match (output.extent[axis], known_size[axis]) {
            (..=0, _) => size[axis] as i32,
            (extent, 0) => extent,
            (extent, before) => (extent as usize * size[axis] / before) as i32,
        });

        *known_size = size;
        sink.set_outputs(streams.iter().map(|(output, _)| output.clone()).collect());

        let damage = buffer.damage().filter(|_| is_damage_complete);
        if sink.paint(index, image, damage.as_deref()) {
            Content::ChangedFrame
        } else {
            Content::UnchangedFrame
        }
    }

    fn handle_cursor(&self, sink: &FrameSink, index: usize, buffer: &Buffer<'_>) {
        let streams = lock(&self.streams);
        let (output, size) = &streams[index];
        let Some((pixel, shape)) = buffer.cursor() else {
            return;
        };

        if let Some(shape) = shape {
            sink.set_cursor_shape(shape);
        }

        let scale = |axis: usize| f64::from(output.extent[axis]) / size[axis].max(1) as f64;
        let point = [0, 1].map(|axis| f64::from(output.origin[axis]) + (f64::from(pixel[axis]) + 0.25) * scale(axis));
        if sink.move_cursor(point) {
            *lock(&self.point) = point;
        }
    }
}
