//! The tray icon and pop-up notifications. Both do nothing on a desktop that does not support them.

use std::sync::mpsc::{Sender, channel};

use crate::api::tray::Notification;
use crate::{TrayContent, backend};

/// The tray icon. It appears whenever the desktop has a tray, and disappears when this is dropped.
pub struct Tray<A>(Sender<TrayContent<A>>);

impl<A: Clone + Send + 'static> Tray<A> {
    /// Creates an icon that is hidden until [`Self::show`] is called. `on_action` is called with each action that the
    /// user chooses. Returns `None` outside a desktop session.
    pub fn start(on_action: impl Fn(A) + Clone + Send + 'static) -> Option<Self> {
        spawn_presenter(backend::tray_updater(on_action)?).map(Self)
    }

    /// Changes what the icon shows, without waiting.
    pub fn show(&self, content: TrayContent<A>) {
        let _ = self.0.send(content);
    }
}

/// Shows the desktop's own pop-up notifications.
pub struct Notifier(Sender<Notification>);

impl Notifier {
    /// Returns `None` outside a desktop session.
    pub fn start() -> Option<Self> {
        spawn_presenter(backend::notification_sender()?).map(Self)
    }

    /// Shows a notification, without waiting. Both parts are plain text.
    pub fn show(&self, summary: String, body: &str) {
        let body = body.to_owned();
        let _ = self.0.send(Notification { summary, body });
    }
}

/// Starts a thread that calls `show`, because the desktop may be slow. If several values wait, only the newest is
/// shown.
fn spawn_presenter<T: Send + 'static>(mut show: impl FnMut(T) + Send + 'static) -> Option<Sender<T>> {
    let (sender, queue) = channel();
    let run = move || {
        for oldest in &queue {
            let newest = queue.try_iter().last().unwrap_or(oldest);
            show(newest);
        }
    };

    std::thread::Builder::new().name("tray".into()).spawn(run).ok()?;
    Some(sender)
}
