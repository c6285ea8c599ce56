//! What Linux and macOS share: files, programs, signals, sockets and the terminal.

pub mod browser;
mod door;
pub mod files;
mod interruptions;
pub mod program;
mod terminal;

pub use door::Door;
pub use interruptions::Interruptions;
pub use terminal::{ask, has_terminal};

pub fn machine_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}
