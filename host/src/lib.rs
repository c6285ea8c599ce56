//! Farhand's host shares this machine's screen, and runs plans on it.
//!
//! [`run_command_line`] is the whole `farhand-host` program. [`Host`] runs a host inside another program.
//!
//! # Layers
//!
//! Imports point one way, from the top of this table to the bottom. `cargo xtask lint` checks that.
//!
//! | Module | Holds |
//! |---|---|
//! | `cli` | Arguments, printing, and the code that wires the other layers together |
//! | `ways_in` | The listener, the API, MCP, jobs, the tray and window, AutoControl's bridge, the control socket |
//! | `session`, `automation` | What an admitted caller can do. Neither knows how the caller came in. |
//! | `access` | Who the caller is, what they may do, and for how long |
//! | `state` | Settings and stores |
//! | `support` | Small helpers for threads, sockets and output, which know nothing of the host |

mod access;
mod automation;
mod cli;
mod session;
mod state;
mod support;
mod ways_in;

pub use cli::{Host, run_command_line};
