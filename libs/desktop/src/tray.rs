//! An icon in the desktop's tray, and notices. Both do nothing where the desktop has no place for them.

use std::sync::mpsc::{Sender, channel};

use crate::system;

/// What the icon shows. `A` is what a user may choose.
#[derive(Clone, PartialEq)]
pub struct TrayContent<A> {
    /// Its tooltip.
    pub title: String,
    /// The rows of a square, as red, green, blue and alpha.
    pub icon: Vec<u8>,
    /// What a click on it chooses.
    pub on_click: A,
    /// Its menu, in groups. An item with no choice is only text.
    pub menu: Vec<Vec<(String, Option<A>)>>,
}

/// The icon. It appears whenever the desktop has a tray, and goes when this is dropped.
pub struct Tray<A>(Sender<TrayContent<A>>);

impl<A: Clone + Send + 'static> Tray<A> {
    /// One that shows nothing yet, and will tell `choose` of the user's choices. `None` outside a desktop session.
    pub fn start(choose: impl Fn(A) + Clone + Send + 'static) -> Option<Self> {
        in_background(system::show_tray(choose)?).map(Self)
    }

    /// Changes it, without waiting.
    pub fn show(&self, look: TrayContent<A>) {
        let _ = self.0.send(look);
    }
}

/// Shows the desktop's own pop-up notices.
pub struct Notifier(Sender<(String, String)>);

impl Notifier {
    /// `None` outside a desktop session.
    pub fn start() -> Option<Self> {
        in_background(system::show_notices()?).map(Self)
    }

    /// Shows one, without waiting. Both parts are plain text.
    pub fn show(&self, summary: String, body: &str) {
        let _ = self.0.send((summary, body.to_owned()));
    }
}

/// Has a thread `show` the newest of what is sent, as the desktop may be slow.
fn in_background<T: Send + 'static>(mut show: impl FnMut(T) + Send + 'static) -> Option<Sender<T>> {
    let (sender, queue) = channel();
    let work = move || {
        queue
            .iter()
            .for_each(|first| show(queue.try_iter().last().unwrap_or(first)))
    };
    std::thread::Builder::new()
        .name("tray".into())
        .spawn(work)
        .ok()
        .map(|_| sender)
}
