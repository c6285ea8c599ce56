//! What Farhand's own packs share. A [`Pack`] is a program that serves commands over MCP, as any plugin can. With each
//! call the host says who the [`Caller`] is, and the pack keeps to that.
//!
//! This crate is not for use outside Farhand's workspace: its interface is the messages, not these types.

mod call;
mod deprecated;
mod disk;
pub mod http;
mod pack;
mod references;
pub mod rows;
mod settings;
pub mod types;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use call::{Call, Caller};
#[allow(deprecated)]
pub use deprecated::{Found, NEEDS};
pub use disk::{DirEntry, Disk};
pub use pack::{PERMISSIONS_KEY, Pack};
pub use settings::{Settings, Sink, SinkKind};

/// Locks, even after a panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns the failure with this cause and remedy.
#[macro_export]
macro_rules! fail {
    ($($words:tt)*) => { return Err(farhand_actions::Stop::Failed(format!($($words)*))) };
}
