//! Waits for the clock or for changes to files. Jobs and background tasks both start their runs by these.

mod clock;
mod files;

pub use clock::watch_clock;
pub use files::{Change, FileEvent, FileWatcher, changed_variable};
