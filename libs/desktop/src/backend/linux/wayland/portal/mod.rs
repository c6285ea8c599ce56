//! GNOME, KDE and any other desktop that shares its screen through the ScreenCast and RemoteDesktop portals.

mod consent;
mod freshness;
mod input;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use consent::Grant;
use freshness::{Content, Freshness};

use super::pipewire::{self, Buffer};
use crate::hands::Hands;
use crate::stage::{Layout, Output, Painter, Stage, Watcher};
use crate::{Controls, Error, lock};

/// How soon it is seen that a stream has ended or gone quiet, or that nobody watches.
const GLANCE: Duration = Duration::from_millis(100);

/// A session is kept between viewers, so that even a desktop that remembers no consent asks only once in a run.
#[derive(Default)]
pub struct Portal(Mutex<Option<Arc<Session>>>);

impl Portal {
    pub fn ask_consent(&self, for_input: bool) -> Result<(), Error> {
        self.session(Some(for_input)).map(drop)
    }

    pub fn screen(&self) -> Result<Watcher, Error> {
        self.session(None)?.screen()
    }

    pub fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        Ok(Box::new(Hands::new(input::Input::new(self.session(Some(true))?)?)))
    }

    /// Unless it is known that no input will be wanted, that is asked for too, to spare the user a second question.
    fn session(&self, for_input: Option<bool>) -> Result<Arc<Session>, Error> {
        let mut kept = lock(&self.0);
        let asked_for_input = kept.as_ref().is_none_or(|session| session.grant.asked_for_input);
        if let Some(session) = kept
            .as_ref()
            .filter(|it| (asked_for_input || for_input != Some(true)) && it.is_live())
        {
            return Ok(session.clone());
        }

        let grant = Grant::ask(for_input.unwrap_or(asked_for_input))?;
        let streams = grant
            .streams
            .iter()
            .map(|(_, output)| (output.clone(), [0; 2]))
            .collect();
        Ok(kept
            .insert(Arc::new(Session {
                grant,
                stage: Stage::default(),
                streams: Mutex::new(streams),
                point: Mutex::default(),
                has_ended: AtomicBool::new(false),
            }))
            .clone())
    }
}

struct Session {
    grant: Grant,
    stage: Stage,
    /// Each monitor, with its size in pixels once a frame has told that.
    streams: Mutex<Vec<(Output, [usize; 2])>>,
    /// Where the pointer was last put or seen.
    point: Mutex<[f64; 2]>,
    /// A stream that has gone does not come back, though the portal may keep its session.
    has_ended: AtomicBool,
}

impl Session {
    fn is_live(&self) -> bool {
        !self.has_ended.load(Relaxed) && self.grant.open_pipewire().is_ok()
    }

    fn screen(self: &Arc<Self>) -> Result<Watcher, Error> {
        let session = self.clone();
        self.stage.watch(move |painter| session.capture(painter))
    }

    fn layout(self: &Arc<Self>) -> Result<Layout, Error> {
        if lock(&self.streams).iter().any(|(_, size)| size.contains(&0)) {
            self.screen()?;
        }
        Ok(Layout::new(lock(&self.streams).clone()))
    }

    fn capture(&self, painter: &Painter) -> Result<(), Error> {
        let nodes: Vec<u32> = self.grant.streams.iter().map(|&(node, _)| node).collect();
        let freshness: Vec<_> = nodes
            .iter()
            .map(|_| Mutex::new(Freshness::new(Instant::now())))
            .collect();
        let on_buffer = |index: usize, buffer: Buffer<'_>| {
            let mut freshness = lock(&freshness[index]);
            let is_damage_complete = freshness.handle_sequence(buffer.sequence());
            let content = self.handle_frame(painter, index, &buffer, is_damage_complete);
            freshness.handle_content(Instant::now(), content);
            self.handle_cursor(painter, index, &buffer);
        };

        pipewire::receive(self.grant.open_pipewire()?, &nodes, &on_buffer, |connection| {
            while painter.is_wanted() {
                std::thread::sleep(GLANCE);
                if connection.has_ended() {
                    self.has_ended.store(true, Relaxed);
                    return Err(consent::ended());
                }

                for (index, freshness) in freshness.iter().enumerate() {
                    // The lock is let go before the restart, which waits for the thread that handles buffers.
                    let is_due = lock(freshness).poll_restart(Instant::now());
                    if is_due {
                        connection.restart(index);
                    }
                }
            }
            Ok(())
        })?
    }

    fn handle_frame(&self, painter: &Painter, index: usize, buffer: &Buffer<'_>, is_damage_complete: bool) -> Content {
        let Some(image) = buffer.image() else {
            return Content::Nothing;
        };

        let mut streams = lock(&self.streams);
        let (output, known) = &mut streams[index];
        let size = image.upright_size();

        // The portal tells a monitor's extent once, if at all. After a change of mode its scale is the best guess.
        output.extent = [0, 1].map(|axis| match (output.extent[axis], known[axis]) {
            (..=0, _) => size[axis] as i32,
            (extent, 0) => extent,
            (extent, before) => (extent as usize * size[axis] / before) as i32,
        });

        *known = size;
        painter.set_outputs(streams.iter().map(|(output, _)| output.clone()).collect());

        let damage = buffer.damage().filter(|_| is_damage_complete);
        if painter.paint(index, image, damage.as_deref()) {
            Content::ChangedFrame
        } else {
            Content::UnchangedFrame
        }
    }

    fn handle_cursor(&self, painter: &Painter, index: usize, buffer: &Buffer<'_>) {
        let streams = lock(&self.streams);
        let ((output, size), Some((pixel, shape))) = (&streams[index], buffer.cursor()) else {
            return;
        };

        let scale = |axis: usize| f64::from(output.extent[axis]) / size[axis].max(1) as f64;
        let point = [0, 1].map(|axis| f64::from(output.origin[axis]) + (f64::from(pixel[axis]) + 0.25) * scale(axis));
        shape.into_iter().for_each(|shape| painter.set_cursor_shape(shape));
        if painter.move_cursor(point) {
            *lock(&self.point) = point;
        }
    }
}
