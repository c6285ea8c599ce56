//! Receives frames and the cursor from a capture source, and notifies the subscribed screens.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use farhand_codec::Rect;
use farhand_protocol::message::CursorShape;

use super::framebuffer::Framebuffer;
use super::image::Image;
use super::layout::{Layout, Output};
use super::subscription::Subscription;
use crate::Error;
use crate::common::lock;

/// A source keeps running for this long after its last screen is dropped, because a plan creates one for each step.
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a screen waits for a complete picture.
const FRAME_TIMEOUT: Duration = Duration::from_secs(20);

/// A capture source reports the monitors, their pixels and the cursor to this.
#[derive(Default)]
pub struct FrameSink {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    pub outputs: Vec<(Output, Framebuffer)>,
    /// `None` until every output has been painted.
    pub layout: Option<Arc<Layout>>,
    pub cursor_shape: Option<Arc<CursorShape>>,
    /// The cursor's position in the system's points.
    pub cursor_point: Option<[f64; 2]>,
    /// Why the source has ended, once it has.
    pub end_reason: Option<String>,
    subscriptions: Vec<Weak<Subscription>>,
    idle_since: Option<Instant>,
    /// How many rounds a polling source has finished. It stays 0 for any other source.
    polls: u64,
    /// A polling source does not pause until it has finished this many rounds.
    polls_wanted: u64,
}

/// The methods that a source calls.
impl FrameSink {
    /// Sets the monitors. Those that are unchanged keep their pixels.
    pub fn set_outputs(&self, outputs: Vec<Output>) {
        let mut state = self.state();
        if state.outputs.iter().map(|(output, _)| output).eq(&outputs) {
            return;
        }

        let mut previous = std::mem::take(&mut state.outputs);
        for output in outputs {
            let framebuffer = match previous.iter().position(|(known, _)| *known == output) {
                Some(index) => previous.remove(index).1,
                None => Framebuffer::default(),
            };
            state.outputs.push((output, framebuffer));
        }

        state.update_layout();
        self.changed.notify_all();
    }

    /// Takes a new image of the output at this index. `damage`, if it is known, covers all changes since that output's
    /// last image. Returns whether anything has really changed.
    pub fn paint(&self, output: usize, image: Image<'_>, damage: Option<&[Rect]>) -> bool {
        let mut state = self.state();
        let Some((_, framebuffer)) = state.outputs.get_mut(output) else {
            return false;
        };

        let old_size = framebuffer.size;
        let mut changes = Vec::new();
        framebuffer.paint(image, damage, |area| changes.push(area));

        if framebuffer.size == old_size {
            state.add_output_damage(output, &changes);
        } else {
            state.update_layout();
            self.changed.notify_all();
        }
        !changes.is_empty()
    }

    #[cfg(not(target_os = "macos"))]
    pub fn set_cursor_shape(&self, shape: CursorShape) {
        let mut state = self.state();
        if state.cursor_shape.as_deref() != Some(&shape) {
            state.cursor_shape = Some(shape.into());
            state.wake_screens();
        }
    }

    /// Sets the cursor's position, in the system's points. Returns whether it has moved.
    pub fn move_cursor(&self, point: [f64; 2]) -> bool {
        let mut state = self.state();
        let has_moved = state.cursor_point.replace(point) != Some(point);
        if has_moved {
            state.wake_screens();
        }
        has_moved
    }

    /// Whether the source should keep running. Once this has returned false, it always will.
    pub fn is_wanted(&self) -> bool {
        let mut state = self.state();
        state
            .subscriptions
            .retain(|subscription| subscription.strong_count() > 0);

        if state.subscriptions.is_empty() {
            let idle_since = *state.idle_since.get_or_insert_with(Instant::now);
            if idle_since.elapsed() >= IDLE_TIMEOUT {
                state.end_reason.get_or_insert_default();
            }
        }
        state.end_reason.is_none()
    }

    /// Runs a source that has to poll for changes, for as long as it is wanted. `poll` paints, and returns how long to
    /// pause before the next round. A new screen cuts that pause short.
    #[cfg_attr(
        all(target_os = "linux", not(test)),
        expect(dead_code, reason = "Linux reports changes")
    )]
    pub fn run_polling(&self, mut poll: impl FnMut() -> Result<Duration, Error>) -> Result<(), Error> {
        // This marks the source as polling, so that a screen that subscribes during the first round waits for the next.
        self.finish_poll(Duration::ZERO);

        while self.is_wanted() {
            let pause = poll()?;
            self.finish_poll(pause);
        }
        Ok(())
    }

    fn finish_poll(&self, pause: Duration) {
        let mut state = self.state();
        state.polls += 1;
        self.changed.notify_all();

        let may_pause = |state: &mut State| state.polls >= state.polls_wanted;
        drop(self.changed.wait_timeout_while(state, pause, may_pause));
    }
}

/// The methods that the shared capture and its screens call.
impl FrameSink {
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Adds a subscription. Returns false if the source has already ended.
    pub(super) fn subscribe(&self, subscription: &Arc<Subscription>) -> bool {
        let mut state = self.state();
        state.subscriptions.push(Arc::downgrade(subscription));
        state.idle_since = None;
        state.end_reason.is_none()
    }

    /// Records that the source has returned `result`.
    pub(super) fn end(&self, result: Result<(), Error>) {
        let reason = result.err().map(|error| error.to_string());

        let mut state = self.state();
        state.end_reason = Some(reason.unwrap_or_default());
        state.wake_screens();
        self.changed.notify_all();
    }

    /// Waits for a complete picture that is no older than this call.
    pub(super) fn wait_for_fresh_picture(&self) -> Result<(), Error> {
        // A polling source may be in a round that began before now, so the round after that is needed too.
        let mut state = self.state();
        let polls_wanted = if state.polls > 0 { state.polls + 2 } else { 0 };
        state.polls_wanted = polls_wanted;
        drop(state);
        self.changed.notify_all();

        self.wait_for_picture(polls_wanted).map(drop)
    }

    /// Waits until there is a complete picture, and the source has finished at least `polls` rounds.
    pub(super) fn wait_for_picture(&self, polls: u64) -> Result<(MutexGuard<'_, State>, Arc<Layout>), Error> {
        let is_pending =
            |state: &mut State| state.end_reason.is_none() && (state.layout.is_none() || state.polls < polls);
        let waited = self.changed.wait_timeout_while(self.state(), FRAME_TIMEOUT, is_pending);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);

        if let Some(reason) = &state.end_reason {
            return Err(Error::Unavailable(reason.clone()));
        }
        match state.layout.clone() {
            Some(layout) => Ok((state, layout)),
            None => Err(Error::Unsupported(
                "gives no picture; check that a monitor is on".to_owned(),
            )),
        }
    }
}

impl State {
    fn subscriptions(&self) -> impl Iterator<Item = Arc<Subscription>> {
        self.subscriptions.iter().filter_map(Weak::upgrade)
    }

    fn wake_screens(&self) {
        for subscription in self.subscriptions() {
            subscription.wake();
        }
    }

    fn add_damage(&self, area: Rect) {
        for subscription in self.subscriptions() {
            subscription.add_damage(area);
        }
    }

    /// Adds damage that is given relative to one output's corner.
    fn add_output_damage(&self, output: usize, changes: &[Rect]) {
        let Some(layout) = &self.layout else {
            return;
        };
        let output_area = layout.area(output);
        if output_area.is_empty() {
            return;
        }

        for change in changes {
            self.add_damage(Rect {
                x: output_area.x + change.x,
                y: output_area.y + change.y,
                ..*change
            });
        }
    }

    /// Arranges the outputs anew, and marks the whole picture as damaged.
    fn update_layout(&mut self) {
        let sized_outputs: Vec<_> = self
            .outputs
            .iter()
            .map(|(output, framebuffer)| (output.clone(), framebuffer.size))
            .collect();
        let are_all_painted = sized_outputs.iter().all(|(_, size)| !size.contains(&0));
        let layout = Layout::new(sized_outputs);

        if are_all_painted && !layout.bounds().is_empty() {
            self.add_damage(layout.bounds());
            self.layout = Some(Arc::new(layout));
        } else {
            self.layout = None;
        }
    }
}
