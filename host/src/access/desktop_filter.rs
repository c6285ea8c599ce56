//! What stands between the desktop and everyone who is not at it.
//!
//! During a pause nothing passes. While a question is open no input does, so that nobody answers it from afar.

use std::ops::ControlFlow;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use farhand_codec::{Frame, Rect};
use farhand_desktop::{
    Clip, ClipboardWatch, Controls, Desktop, Element, Error, Hotkey, Key, Recorder, Screen, Windows, Within,
};
use farhand_protocol::message::{Button, CursorShape, Monitors};
use tokio::sync::watch;

use crate::lock;

/// A screen on which nothing happens learns of a pause within this time.
const GLANCE: Duration = Duration::from_millis(200);
const GROUND: u32 = 0x20242c;
const SIGN: u32 = 0x8a93a3;

type Hand = Mutex<Box<dyn Controls>>;

#[derive(Default)]
pub struct Curtain {
    pub(super) is_paused: watch::Sender<bool>,
    is_asking: AtomicBool,
    hands: Mutex<Vec<Weak<Hand>>>,
}

/// What becomes of that which may not pass.
#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// It is dropped, and a pause sign stands in for the picture: a session goes on.
    Quiet,
    /// It fails: a plan must not take it for done.
    Loud,
}

impl Curtain {
    pub fn over(self: &Arc<Self>, desktop: Arc<dyn Desktop>, manner: Manner) -> Arc<dyn Desktop> {
        Arc::new(Behind {
            inner: desktop,
            curtain: self.clone(),
            manner,
        })
    }

    /// Returns whether that is a change.
    pub(super) fn set_paused(&self, is_paused: bool) -> bool {
        let has_changed = self
            .is_paused
            .send_if_modified(|old| std::mem::replace(old, is_paused) != is_paused);
        if has_changed && is_paused {
            self.release();
        }
        has_changed
    }

    pub(super) fn set_asking(&self, is_asking: bool) {
        if !self.is_asking.swap(is_asking, SeqCst) && is_asking {
            self.release();
        }
    }

    /// A key or button that stayed down would get in the way of the host's user.
    fn release(&self) {
        let hands: Vec<_> = lock(&self.hands).iter().filter_map(Weak::upgrade).collect();
        // The display may be slow to answer.
        std::thread::spawn(move || hands.iter().for_each(|hand| drop(lock(hand).release_all())));
    }
}

struct Behind<T> {
    inner: T,
    curtain: Arc<Curtain>,
    manner: Manner,
}

impl<T> Behind<T> {
    fn with<U>(&self, inner: U) -> Behind<U> {
        Behind {
            inner,
            curtain: self.curtain.clone(),
            manner: self.manner,
        }
    }

    fn is_paused(&self) -> bool {
        *self.curtain.is_paused.borrow()
    }

    /// What `act` gives; or during a pause, nothing.
    fn pass<U: Default>(&self, act: impl FnOnce(&T) -> Result<U, Error>) -> Result<U, Error> {
        if self.is_paused() {
            self.withhold(Error::Paused)
        } else {
            act(&self.inner)
        }
    }

    fn withhold<U: Default>(&self, why: Error) -> Result<U, Error> {
        if self.manner == Manner::Quiet {
            Ok(U::default())
        } else {
            Err(why)
        }
    }

    fn unpaused(&self) -> Result<&T, Error> {
        if self.is_paused() {
            Err(Error::Paused)
        } else {
            Ok(&self.inner)
        }
    }
}

impl Desktop for Behind<Arc<dyn Desktop>> {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        let screen = self.with(self.inner.screen()?);
        Ok(Box::new(View {
            screen,
            sign: Vec::new(),
            is_stale: false,
            shape: None,
            position: None,
        }))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        let hand = Arc::new(Mutex::new(self.inner.controls()?));
        let mut hands = lock(&self.curtain.hands);
        hands.retain(|hand| hand.strong_count() > 0);
        hands.push(Arc::downgrade(&hand));
        Ok(Box::new(self.with(hand)))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        Ok(Box::new(self.with(self.inner.watch_clipboard()?)))
    }

    fn read_clipboard(&self) -> Result<Clip, Error> {
        self.pass(|desktop| desktop.read_clipboard())
    }

    fn write_clipboard(&self, clip: Clip) -> Result<(), Error> {
        self.pass(|desktop| desktop.write_clipboard(clip))
    }

    fn windows(&self) -> Result<Box<dyn Windows>, Error> {
        self.unpaused()?.windows()
    }

    fn elements(&self, within: Within<'_>, visit: &mut dyn FnMut(Element) -> ControlFlow<()>) -> Result<(), Error> {
        self.unpaused()?.elements(within, visit)
    }

    fn recorder(&self) -> Result<Box<dyn Recorder>, Error> {
        self.unpaused()?.recorder()
    }

    fn hotkey(&self, codes: &[u32]) -> Result<Box<dyn Hotkey>, Error> {
        self.unpaused()?.hotkey(codes)
    }

    fn invite(&self, command: &mut Command) {
        self.inner.invite(command);
    }
}

/// What is copied during a pause is not told of, even afterwards.
impl ClipboardWatch for Behind<Box<dyn ClipboardWatch>> {
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        loop {
            ready!(self.inner.poll_changed(cx))?;
            if !self.is_paused() {
                return Poll::Ready(Ok(()));
            }
        }
    }
}

struct View {
    screen: Behind<Box<dyn Screen>>,
    /// The last capture, if it was the pause sign.
    sign: Vec<u32>,
    /// Whether the sign may need another size.
    is_stale: bool,
    /// The cursor's news, until it may be told.
    shape: Option<CursorShape>,
    position: Option<(u16, u16)>,
}

impl Screen for View {
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        self.screen
            .inner
            .wait(Some(timeout.map_or(GLANCE, |timeout| timeout.min(GLANCE))))
    }

    fn waker(&self) -> Waker {
        self.screen.inner.waker()
    }

    fn is_damaged(&self) -> bool {
        match self.screen.is_paused() {
            true => self.sign.is_empty() || self.is_stale,
            false => !self.sign.is_empty() || self.screen.inner.is_damaged(),
        }
    }

    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error> {
        let Behind { inner, curtain, manner } = &mut self.screen;
        let was_paused = *curtain.is_paused.borrow();
        let frame = inner.capture(damage)?;

        // A pause may begin or end while the pixels are fetched.
        let is_paused = was_paused || *curtain.is_paused.borrow();
        let whole = frame.bounds();
        if is_paused || !self.sign.is_empty() {
            *damage = vec![whole];
        }

        (self.sign, self.is_stale) = (if is_paused { pause_sign(whole) } else { Vec::new() }, false);
        match (is_paused, manner) {
            (false, _) => Ok(frame),
            (true, Manner::Quiet) => Ok(Frame::new(&self.sign, whole.width, whole.height)),
            (true, Manner::Loud) => Err(Error::Paused),
        }
    }

    fn show(&mut self, monitor: Option<String>) {
        self.is_stale = true;
        self.screen.inner.show(monitor);
    }

    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error> {
        self.screen.inner.poll_monitors()
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        self.shape = self.screen.inner.poll_cursor_shape()?.or(self.shape.take());
        Ok(self.shape.take_if(|_| !self.screen.is_paused()))
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        self.position = self.screen.inner.poll_cursor_position()?.or(self.position);
        Ok(self.position.take_if(|_| !self.screen.is_paused()))
    }
}

/// Two bars on a dark ground.
fn pause_sign(Rect { width, height, .. }: Rect) -> Vec<u32> {
    let unit = width.min(height) / 40;
    let mut pixels = vec![GROUND; width * height];
    for row in pixels
        .chunks_exact_mut(width)
        .skip(height / 2 - 4 * unit)
        .take(8 * unit)
    {
        row[width / 2 - 3 * unit..][..2 * unit].fill(SIGN);
        row[width / 2 + unit..][..2 * unit].fill(SIGN);
    }
    pixels
}

impl Behind<Arc<Hand>> {
    /// The hand is held from the check to the act, so that nothing is pressed after the curtain has released it.
    fn work<U: Default>(&self, act: impl FnOnce(&mut dyn Controls) -> Result<U, Error>) -> Result<U, Error> {
        let mut controls = lock(&self.inner);
        if self.curtain.is_asking.load(SeqCst) {
            return self.withhold(Error::Asking);
        }
        self.pass(|_| act(controls.as_mut()))
    }
}

impl Controls for Behind<Arc<Hand>> {
    fn move_to(&mut self, x: i32, y: i32) -> Result<(), Error> {
        self.work(|controls| controls.move_to(x, y))
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        self.work(|controls| controls.move_by(right, down))
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        self.work(|controls| controls.button(button, is_down))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        self.work(|controls| controls.wheel(right, down))
    }

    fn key(&mut self, key: Key, is_down: bool) -> Result<Option<u32>, Error> {
        self.work(|controls| controls.key(key, is_down))
    }

    fn release_all(&mut self) -> Result<(), Error> {
        lock(&self.inner).release_all()
    }

    fn pointer(&mut self) -> Result<(i32, i32), Error> {
        self.pass(|hand| lock(hand).pointer())
    }

    fn screen_size(&mut self) -> Result<(u32, u32), Error> {
        lock(&self.inner).screen_size()
    }

    fn key_code(&mut self, key: Key) -> Result<Option<u32>, Error> {
        lock(&self.inner).key_code(key)
    }

    fn button_code(&self, button: Button) -> u32 {
        lock(&self.inner).button_code(button)
    }

    fn is_key_down(&mut self, code: u32) -> Result<bool, Error> {
        self.pass(|hand| lock(hand).is_key_down(code))
    }

    fn is_click_pending(&mut self) -> Result<bool, Error> {
        self.pass(|hand| lock(hand).is_click_pending())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_sign_fits_any_screen() {
        for (width, height, lit) in [(1, 1, 0), (39, 4000, 0), (40, 41, 32), (801, 603, 32 * 15 * 15)] {
            let sign = pause_sign(Rect::new(0, 0, width, height));
            assert_eq!(
                (sign.len(), sign.iter().filter(|&&it| it == SIGN).count()),
                (width * height, lit)
            );
        }
    }
}
