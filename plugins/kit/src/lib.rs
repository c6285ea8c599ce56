//! The code that Farhand's own command packs share. A [`Pack`] is a program that serves commands over MCP, as any
//! plugin can. With each call the host sends a [`Caller`], whose permissions and files root the pack enforces.
//!
//! This crate is not for use outside Farhand's workspace: its interface is the messages, not these types.

mod call;
mod deprecated;
mod disk;
pub mod http;
pub mod junit;
mod pack;
pub mod rows;
mod secret_references;
mod settings;
pub mod types;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use call::{Call, Caller};
#[allow(deprecated)]
pub use deprecated::{Found, NEEDS};
pub use disk::{DirEntry, Disk};
pub use pack::{PERMISSIONS_KEY, Pack};
pub use settings::{Settings, Sink, SinkKind};

/// Locks a mutex, even if a thread has panicked while holding it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns early with `Stop::Failed`. The arguments are those of `format!`, and should give a cause and a remedy.
#[macro_export]
macro_rules! fail {
    ($($message:tt)*) => { return Err(farhand_actions::Stop::Failed(format!($($message)*))) };
}
