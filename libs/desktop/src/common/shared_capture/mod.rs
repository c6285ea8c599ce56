//! One capture for any number of [`crate::Screen`]s, on systems that hand over whole frames.
//!
//! A source paints on a thread of its own for as long as anybody watches. Each [`Watcher`] gathers the damage for
//! itself, and copies it out when it is ready to.

mod layout;
mod sheet;
mod watcher;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use farhand_codec::Rect;
use farhand_protocol::message::CursorShape;
pub use layout::{Layout, Output, Spot};
use sheet::Sheet;
#[cfg(target_os = "linux")]
pub use sheet::Turn;
pub use sheet::{Format, Image};
use watcher::Inbox;
pub use watcher::Watcher;

use crate::{Error, lock};

/// A source outlasts its last watcher by this long, as a plan makes a new one for each step.
const LINGER: Duration = Duration::from_secs(2);
/// How long a picture is waited for.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Stage(Mutex<(Weak<Painter>, Option<JoinHandle<()>>)>);

impl Stage {
    /// Waits for a whole picture. If no source is running, `source` is started. It is to return soon after
    /// [`Painter::is_wanted`] has said no.
    pub fn watch(&self, source: impl FnOnce(&Painter) -> Result<(), Error> + Send + 'static) -> Result<Watcher, Error> {
        let mut running = lock(&self.0);
        let inbox = Arc::new(Inbox::default());
        let painter = match running.0.upgrade().filter(|painter| painter.admit(&inbox)) {
            Some(painter) => painter,
            None => {
                running.1.take().map(JoinHandle::join);

                let painter = Arc::new(Painter::default());
                painter.admit(&inbox);

                let own = painter.clone();
                let thread = std::thread::Builder::new()
                    .name("capture".into())
                    .spawn(move || own.end(source(&own)))?;
                *running = (Arc::downgrade(&painter), Some(thread));
                painter
            }
        };

        drop(running);

        // A source that looks from time to time may be in the middle of a look that began before now.
        let mut state = painter.state();
        let fresh = if state.looks > 0 { state.looks + 2 } else { 0 };
        state.looks_wanted = fresh;
        drop(state);
        painter.changed.notify_all();
        drop(painter.when_whole(fresh)?);
        Ok(Watcher::new(painter, inbox))
    }
}

/// What a source tells of the screen.
#[derive(Default)]
pub struct Painter {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    outputs: Vec<(Output, Sheet)>,
    /// `None` until every output has been painted.
    layout: Option<Arc<Layout>>,
    cursor_shape: Option<Arc<CursorShape>>,
    /// In the system's points.
    cursor_at: Option<[f64; 2]>,
    inboxes: Vec<Weak<Inbox>>,
    deserted_at: Option<Instant>,
    /// How often the source has come to rest, and until when it is not to.
    looks: u64,
    looks_wanted: u64,
    /// Why it is over.
    ending: Option<String>,
}

impl State {
    fn inboxes(&self) -> impl Iterator<Item = Arc<Inbox>> {
        self.inboxes.iter().filter_map(Weak::upgrade)
    }

    fn lay_out(&mut self) {
        let sized: Vec<_> = self
            .outputs
            .iter()
            .map(|(output, sheet)| (output.clone(), sheet.size))
            .collect();
        let is_whole = sized.iter().all(|(_, size)| !size.contains(&0));
        self.layout = Some(Layout::new(sized))
            .filter(|it| is_whole && !it.bounds().is_empty())
            .map(Arc::new);

        self.layout
            .iter()
            .for_each(|layout| self.inboxes().for_each(|inbox| inbox.add(layout.bounds())));
    }
}

impl Painter {
    /// Those that were there before keep their pixels.
    pub fn set_outputs(&self, outputs: Vec<Output>) {
        let mut state = self.state();
        if state.outputs.iter().map(|(output, _)| output).ne(&outputs) {
            let mut before = std::mem::take(&mut state.outputs);
            let mut sheet = |output: &Output| Some(before.extract_if(.., |(it, _)| it == output).next()?.1);
            state.outputs = outputs
                .into_iter()
                .map(|output| (output.clone(), sheet(&output).unwrap_or_default()))
                .collect();

            state.lay_out();
            self.changed.notify_all();
        }
    }

    /// `damage` covers all that has changed since this output's last image, if that is known. Returns whether
    /// anything has.
    pub fn paint(&self, output: usize, image: Image<'_>, damage: Option<&[Rect]>) -> bool {
        let mut state = self.state();
        let mut changes = Vec::new();
        let Some((_, sheet)) = state.outputs.get_mut(output) else {
            return false;
        };

        let size = sheet.size;
        sheet.paint(image, damage, |area| changes.push(area));
        if sheet.size != size {
            state.lay_out();
            self.changed.notify_all();
        } else if let Some(place) = state.layout.as_ref().map(|layout| layout.area(output)) {
            let placed = changes.iter().map(|area| Rect {
                x: place.x + area.x,
                y: place.y + area.y,
                ..*area
            });
            placed
                .filter(|_| !place.is_empty())
                .for_each(|area| state.inboxes().for_each(|inbox| inbox.add(area)));
        }

        !changes.is_empty()
    }

    #[cfg(not(target_os = "macos"))]
    pub fn set_cursor_shape(&self, shape: CursorShape) {
        let mut state = self.state();
        if state.cursor_shape.as_deref() != Some(&shape) {
            state.cursor_shape = Some(shape.into());
            state.inboxes().for_each(|inbox| inbox.ring());
        }
    }

    /// In the system's points. Returns whether that is news.
    pub fn move_cursor(&self, point: [f64; 2]) -> bool {
        let mut state = self.state();
        let is_news = state.cursor_at.replace(point) != Some(point);
        state.inboxes().filter(|_| is_news).for_each(|inbox| inbox.ring());
        is_news
    }

    /// Once this has said no, it always will.
    pub fn is_wanted(&self) -> bool {
        let mut state = self.state();
        state.inboxes.retain(|inbox| inbox.strong_count() > 0);
        if state.inboxes.is_empty() && state.deserted_at.get_or_insert_with(Instant::now).elapsed() >= LINGER {
            state.ending.get_or_insert_default();
        }
        state.ending.is_none()
    }

    /// Runs a source that is told of no changes, for as long as it is wanted. `look` paints, and says how long to rest
    /// until the next look. A new watcher cuts that short.
    #[cfg_attr(
        all(target_os = "linux", not(test)),
        expect(dead_code, reason = "Linux tells of changes")
    )]
    pub fn keep_looking(&self, mut look: impl FnMut() -> Result<Duration, Error>) -> Result<(), Error> {
        // So that a watcher who comes during the first look waits for the second.
        self.rest(Duration::ZERO);
        while self.is_wanted() {
            self.rest(look()?);
        }
        Ok(())
    }

    fn rest(&self, time: Duration) {
        let mut state = self.state();
        state.looks += 1;
        self.changed.notify_all();
        drop(
            self.changed
                .wait_timeout_while(state, time, |state| state.looks >= state.looks_wanted),
        );
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn admit(&self, inbox: &Arc<Inbox>) -> bool {
        let mut state = self.state();
        state.inboxes.push(Arc::downgrade(inbox));
        state.deserted_at = None;
        state.ending.is_none()
    }

    fn end(&self, result: Result<(), Error>) {
        let mut state = self.state();
        state.ending = Some(result.err().map(|error| error.to_string()).unwrap_or_default());
        state.inboxes().for_each(|inbox| inbox.ring());
        self.changed.notify_all();
    }

    /// Waits until there is a whole picture, and the source has looked this often.
    fn when_whole(&self, looks: u64) -> Result<(MutexGuard<'_, State>, Arc<Layout>), Error> {
        let is_pending = |state: &mut State| state.ending.is_none() && (state.layout.is_none() || state.looks < looks);
        let waited = self.changed.wait_timeout_while(self.state(), PATIENCE, is_pending);
        let (state, _) = waited.unwrap_or_else(std::sync::PoisonError::into_inner);
        match (state.ending.clone(), state.layout.clone()) {
            (Some(why), _) => Err(Error::Unavailable(why)),
            (None, None) => Err(Error::Unsupported(
                "gives no picture; check that a monitor is on".to_owned(),
            )),
            (None, Some(layout)) => Ok((state, layout)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

    use super::*;
    use crate::Screen;

    #[test]
    fn a_new_watcher_of_a_resting_source_gets_the_screen_as_it_is_now() {
        let stage = Stage::default();
        let blue = Arc::new(AtomicU8::new(0));
        let watch = || {
            let blue = blue.clone();
            stage.watch(move |painter| {
                painter.set_outputs(vec![Output {
                    extent: [1, 1],
                    ..Output::default()
                }]);

                painter.keep_looking(|| {
                    painter.paint(
                        0,
                        Image::new(&[blue.load(SeqCst), 0, 0, 0], [1, 1], 4, Format::Bgrx).unwrap(),
                        None,
                    );

                    // The next watcher comes before this look is over.
                    std::thread::sleep(Duration::from_millis(5));
                    Ok(Duration::from_secs(3600))
                })
            })
        };

        for value in 1..50 {
            blue.store(value, SeqCst);
            assert_eq!(
                watch().unwrap().capture(&mut Vec::new()).unwrap().pixels(),
                [u32::from(value)]
            );
        }
    }

    #[test]
    fn a_source_that_fails_tells_its_watchers_why_and_is_started_anew() {
        let stage = Stage::default();
        for why in ["first", "second"] {
            let watched = stage.watch(move |_| Err(Error::Unavailable(why.to_owned())));
            assert_eq!(watched.err().unwrap().to_string(), why);
        }
    }
}
