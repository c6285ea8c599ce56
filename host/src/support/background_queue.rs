//! A bounded queue that a thread of its own empties, for output that must never block a session.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

/// The queue refuses further items while this many are waiting.
const CAPACITY: usize = 4096;

enum Message<T> {
    Item(T),
    /// The thread drops this sender once it has handled all earlier items.
    Flush(SyncSender<()>),
}

pub struct BackgroundQueue<T>(SyncSender<Message<T>>);

impl<T> Clone for BackgroundQueue<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + 'static> BackgroundQueue<T> {
    /// Starts the thread. It calls `handle` with all the items that have been queued since the last call.
    pub fn start(mut handle: impl FnMut(Vec<T>) + Send + 'static) -> Self {
        let (messages, queue) = sync_channel(CAPACITY);
        std::thread::spawn(move || {
            while let Ok(first) = queue.recv() {
                let mut items = Vec::new();
                let mut flushes = Vec::new();
                for message in std::iter::once(first).chain(queue.try_iter().take(CAPACITY)) {
                    match message {
                        Message::Item(item) => items.push(item),
                        Message::Flush(flush) => flushes.push(flush),
                    }
                }
                handle(items);
            }
        });
        Self(messages)
    }

    /// Returns false if the queue is full.
    pub fn push(&self, item: T) -> bool {
        self.0.try_send(Message::Item(item)).is_ok()
    }

    /// Waits up to `timeout` for the queued items to be handled.
    pub fn drain(&self, timeout: Duration) {
        let (flush, flushed) = sync_channel(0);
        if self.0.try_send(Message::Flush(flush)).is_ok() {
            let _ = flushed.recv_timeout(timeout);
        }
    }
}
