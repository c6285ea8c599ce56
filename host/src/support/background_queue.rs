//! A queue with a thread of its own behind it, for output that must never hold up a session.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

/// Beyond this many waiting items, further ones are turned down.
const BACKLOG: usize = 4096;

enum Message<T> {
    Item(T),
    /// Dropped once all before it has been dealt with.
    Mark(SyncSender<()>),
}

pub struct Spool<T>(SyncSender<Message<T>>);

impl<T> Clone for Spool<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + 'static> Spool<T> {
    /// `handle` gets all that has gathered since it was last called.
    pub fn start(mut handle: impl FnMut(Vec<T>) + Send + 'static) -> Self {
        let (messages, queue) = sync_channel(BACKLOG);
        std::thread::spawn(move || {
            while let Ok(first) = queue.recv() {
                let mut items = Vec::new();
                let mut marks = Vec::new();
                for message in [first].into_iter().chain(queue.try_iter().take(BACKLOG)) {
                    match message {
                        Message::Item(item) => items.push(item),
                        Message::Mark(mark) => marks.push(mark),
                    }
                }
                handle(items);
            }
        });
        Self(messages)
    }

    /// Returns whether there was room for it.
    pub fn push(&self, item: T) -> bool {
        self.0.try_send(Message::Item(item)).is_ok()
    }

    /// Gives what is waiting this long to be dealt with.
    pub fn drain(&self, patience: Duration) {
        let (mark, passed) = sync_channel(0);
        if self.0.try_send(Message::Mark(mark)).is_ok() {
            let _ = passed.recv_timeout(patience);
        }
    }
}
