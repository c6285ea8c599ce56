//! Waiting for conditions. Tests wait with these functions instead of sleeping.

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Far longer than anything needs, even on a busy machine. No test measures speed.
pub const TIMEOUT: Duration = Duration::from_secs(60);

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Polls until `probe` returns a value. `what` names the value if the wait times out.
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll_for(TIMEOUT, probe) else {
        panic!("gave up waiting for {what}");
    };
    found
}

/// Polls until `condition` holds. `what` names the condition if the wait times out.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// Asserts that `probe` returns `expected` before the timeout.
#[track_caller]
pub fn eventually<T: PartialEq<E> + Debug, E: Debug>(mut probe: impl FnMut() -> T, expected: E) {
    if !holds_within(TIMEOUT, || probe() == expected) {
        panic!("expected {expected:?}, but it stayed {:?}", probe());
    }
}

/// Polls until `condition` holds, and returns false if `limit` passes first. It is for an action that may need a retry.
pub fn holds_within(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    poll_for(limit, || condition().then_some(())).is_some()
}

/// Polls until `condition` holds, and lets the runtime's other tasks run meanwhile. `block_on` supplies the timeout.
pub async fn wait_until_async(mut condition: impl FnMut() -> bool) {
    while !condition() {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Sleeps. Use it only where the passing of time is what the test is about, and give that as the reason.
pub fn let_time_pass(duration: Duration, _reason: &str) {
    std::thread::sleep(duration);
}

fn poll_for<T>(limit: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + limit;
    loop {
        if let Some(found) = probe() {
            return Some(found);
        }
        if Instant::now() >= deadline {
            return None;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}
