//! The damage that has accumulated for one screen, and the means to wake that screen's thread.

use std::sync::{Arc, Condvar, Mutex, Weak};
use std::task::{Wake, Waker};
use std::time::Duration;

use farhand_codec::Rect;

use crate::common::lock;

/// Beyond this many rectangles, the damage is merged into their bounding box.
const MAX_RECTANGLES: usize = 128;

#[derive(Default)]
pub struct Subscription {
    pending: Mutex<Pending>,
    woken: Condvar,
}

#[derive(Default)]
struct Pending {
    damage: Vec<Rect>,
    /// Whether something has happened that has not yet ended a wait.
    is_woken: bool,
}

impl Subscription {
    /// Adds to the damage. Only the first damage after a capture wakes the screen.
    pub fn add_damage(&self, area: Rect) {
        let Pending { damage, is_woken } = &mut *lock(&self.pending);
        if damage.is_empty() {
            *is_woken = true;
            self.woken.notify_all();
        }

        if damage.len() >= MAX_RECTANGLES
            && let Some(bounding_box) = damage.drain(..).reduce(Rect::union)
        {
            damage.push(bounding_box);
        }

        if !damage.iter().any(|known| known.contains(area)) {
            damage.push(area);
        }
    }

    pub fn has_damage(&self) -> bool {
        !lock(&self.pending).damage.is_empty()
    }

    /// Moves the accumulated damage into `damage`, and keeps that list's allocation for reuse.
    pub fn take_damage(&self, damage: &mut Vec<Rect>) {
        damage.clear();
        std::mem::swap(damage, &mut lock(&self.pending).damage);
    }

    /// Ends the current wait, or else the next one.
    pub fn wake(&self) {
        lock(&self.pending).is_woken = true;
        self.woken.notify_all();
    }

    pub fn wait(&self, timeout: Duration) {
        let is_asleep = |pending: &mut Pending| !std::mem::take(&mut pending.is_woken);
        drop(self.woken.wait_timeout_while(lock(&self.pending), timeout, is_asleep));
    }

    pub fn waker(self: &Arc<Self>) -> Waker {
        Arc::new(WeakWaker(Arc::downgrade(self))).into()
    }
}

/// A waker may outlive its screen. It holds a weak reference, so that it does not keep the source running.
struct WeakWaker(Weak<Subscription>);

impl Wake for WeakWaker {
    fn wake(self: Arc<Self>) {
        if let Some(subscription) = self.0.upgrade() {
            Subscription::wake(&subscription);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_rectangles_are_merged() {
        let subscription = Subscription::default();
        for x in 0..=MAX_RECTANGLES {
            subscription.add_damage(Rect::new(x, 0, 1, 1));
        }

        let mut damage = Vec::new();
        subscription.take_damage(&mut damage);

        let merged = Rect::new(0, 0, MAX_RECTANGLES, 1);
        assert_eq!(damage, [merged, Rect::new(MAX_RECTANGLES, 0, 1, 1)]);
        assert!(!subscription.has_damage());
    }
}
