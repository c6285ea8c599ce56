//! Rate limiting: a [`RateLimiter`] that is handed the time, and a [`SourceTable`] that keeps one record for each client
//! in bounded memory. Nothing here reads a clock, so tests need not sleep.
//!
//! ```
//! use std::net::IpAddr;
//! use std::time::{Duration, Instant};
//!
//! use farhand_limits::{Rate, RateLimiter, SourceTable};
//!
//! // Two requests a second, of which 30 may come at once.
//! const RATE: Rate = Rate::new(Duration::from_millis(500), 30);
//!
//! let mut clients = SourceTable::new(4096);
//! let client = IpAddr::from([192, 0, 2, 1]);
//! let now = Instant::now();
//!
//! let is_idle = |limiter: &RateLimiter| limiter.is_idle(now);
//! let limiter = clients.get_or_try_insert(client, is_idle, || RateLimiter::new(RATE, now));
//! assert_eq!(limiter.expect("the table has room").try_acquire(now), Ok(()));
//! ```
//!
//! The `governor` crate has the same algorithm, but does not fit. It cannot check a limit without charging it, which
//! the limit on wrong guesses needs. It cannot refund a charge, and its table of keys has no bound.

mod limiter;
mod table;

pub use limiter::{Rate, RateLimiter};
pub use table::SourceTable;
