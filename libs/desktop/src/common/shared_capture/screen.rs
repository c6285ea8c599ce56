//! One user's view of the stage.

use std::sync::{Arc, Condvar, Mutex};
use std::task::{Wake, Waker};
use std::time::Duration;

use farhand_codec::{Frame, Rect};
use farhand_protocol::message::{CursorShape, Monitor, Monitors};

use super::{Layout, Painter};
use crate::{Error, Screen, lock};

/// Beyond this many rectangles, the area around them all is kept.
const MAX_RECTANGLES: usize = 128;

/// News for one watcher.
#[derive(Default)]
pub struct Inbox {
    /// The damage, and whether there is news that has not ended a wait.
    news: Mutex<(Vec<Rect>, bool)>,
    bell: Condvar,
}

impl Inbox {
    pub fn add(&self, area: Rect) {
        let (damage, is_rung) = &mut *lock(&self.news);
        if damage.is_empty() {
            *is_rung = true;
            self.bell.notify_all();
        }

        if damage.len() >= MAX_RECTANGLES {
            *damage = damage.iter().copied().reduce(Rect::union).into_iter().collect();
        }

        if !damage.iter().any(|known| known.contains(area)) {
            damage.push(area);
        }
    }

    pub fn ring(&self) {
        lock(&self.news).1 = true;
        self.bell.notify_all();
    }
}

/// A waker may outlive its watcher, and must not keep the source going.
struct Bell(std::sync::Weak<Inbox>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.upgrade().inspect(|inbox| inbox.ring());
    }
}

pub struct Watcher {
    painter: Arc<Painter>,
    inbox: Arc<Inbox>,
    choice: Option<String>,
    /// What `pixels` are a copy of: which part, of which picture.
    copied: Option<(Rect, Arc<Layout>)>,
    pixels: Vec<u32>,
    told_monitors: Option<Monitors>,
    told_shape: Option<Arc<CursorShape>>,
    told_position: Option<(u16, u16)>,
}

impl Watcher {
    pub(super) fn new(painter: Arc<Painter>, inbox: Arc<Inbox>) -> Self {
        let (choice, copied, pixels, told_monitors, told_shape, told_position) = Default::default();
        Self {
            painter,
            inbox,
            choice,
            copied,
            pixels,
            told_monitors,
            told_shape,
            told_position,
        }
    }
}

impl Screen for Watcher {
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        const LONG: Duration = Duration::from_secs(3600);

        let news = lock(&self.inbox.news);
        drop(
            self.inbox
                .bell
                .wait_timeout_while(news, timeout.unwrap_or(LONG), |(_, is_rung)| !std::mem::take(is_rung)),
        );

        self.painter
            .state()
            .ending
            .clone()
            .map_or(Ok(()), |why| Err(Error::Unavailable(why)))
    }

    fn waker(&self) -> Waker {
        Arc::new(Bell(Arc::downgrade(&self.inbox))).into()
    }

    fn is_damaged(&self) -> bool {
        self.copied.is_none() || !lock(&self.inbox.news).0.is_empty()
    }

    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error> {
        let (state, layout) = self.painter.when_whole(0)?;
        let area = |it: &Monitor| {
            Rect::new(
                it.origin.0.into(),
                it.origin.1.into(),
                it.size.0.into(),
                it.size.1.into(),
            )
        };

        let source = Monitors::choose(layout.monitors(), self.choice.as_deref())
            .shown()
            .map_or(layout.bounds(), area);
        damage.clear();
        std::mem::swap(damage, &mut lock(&self.inbox.news).0);
        if self.copied.replace((source, layout.clone())) != self.copied {
            (self.pixels, *damage) = (vec![0; source.area()], vec![source]);
        }

        for area in damage.iter_mut() {
            *area = area.intersection(source);
            for (index, (_, sheet)) in state.outputs.iter().enumerate() {
                let place = layout.area(index);
                let part = area.intersection(layout.area(index));
                for y in (part.y..part.bottom()).filter(|_| !part.is_empty()) {
                    let row = &sheet.pixels[(y - place.y) * place.width + part.x - place.x..][..part.width];
                    self.pixels[(y - source.y) * source.width + part.x - source.x..][..part.width].copy_from_slice(row);
                }
            }
        }

        damage.retain(|area| !area.is_empty());
        damage
            .iter_mut()
            .for_each(|area| (area.x, area.y) = (area.x - source.x, area.y - source.y));

        Ok(Frame::new(&self.pixels, source.width, source.height))
    }

    fn show(&mut self, monitor: Option<String>) {
        (self.choice, self.copied, self.told_monitors) = (monitor, None, None);
    }

    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error> {
        let layout = self.painter.state().layout.clone();
        let monitors = layout.map(|layout| Monitors::choose(layout.monitors(), self.choice.as_deref()));
        Ok(news(monitors, &mut self.told_monitors))
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        let shape = self.painter.state().cursor_shape.clone();
        Ok(news(shape, &mut self.told_shape).map(Arc::unwrap_or_clone))
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        let state = self.painter.state();
        let pixel = state
            .layout
            .as_ref()
            .zip(state.cursor_at)
            .map(|(layout, point)| layout.pixel(point));
        Ok(news(pixel.map(|[x, y]| (x as u16, y as u16)), &mut self.told_position))
    }
}

/// What is so `now`, unless that has been `told`.
fn news<T: Clone + PartialEq>(now: Option<T>, told: &mut Option<T>) -> Option<T> {
    now.filter(|now| told.as_ref() != Some(now))
        .inspect(|now| *told = Some(now.clone()))
}
