//! Chooses the number of a new X display.
//!
//! Left to itself, Xvfb looks only at the abstract sockets of its own network namespace. It replaces the socket file of
//! a server that has no abstract socket, or that runs in another namespace.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

/// Lower ones are left to display managers, to SSH and to `xvfb-run`.
const FIRST: u32 = 100;
const LAST: u32 = 9_999;

/// An unused display number. X's lock file reserves it until this is dropped, by when the new server's socket must
/// exist.
pub struct Reservation {
    pub number: u32,
}

pub fn socket_path(number: u32) -> String {
    format!("/tmp/.X11-unix/X{number}")
}

fn lock_path(number: u32) -> String {
    format!("/tmp/.X{number}-lock")
}

impl Reservation {
    /// Even a socket or a lock that seems stale is respected, because its server may run in another namespace.
    pub fn first_free() -> io::Result<Self> {
        for number in (FIRST..=LAST).filter(|&number| !has_socket(number)) {
            let mut lock = match File::create_new(lock_path(number)) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => continue,
                lock => lock?,
            };
            let reservation = Self { number };
            lock.write_all(format!("{:10}\n", std::process::id()).as_bytes())?;

            // Another host may have started its server, and released the lock, since the first check.
            if !has_socket(number) {
                return Ok(reservation);
            }
        }

        Err(io::Error::other(format!(
            "the displays :{FIRST} to :{LAST} are all taken"
        )))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(lock_path(self.number));
    }
}

fn has_socket(number: u32) -> bool {
    let path = socket_path(number);
    // A line of this table ends in a socket's name, and `@` marks an abstract one.
    let is_abstract = |line: &[u8]| line.ends_with(format!(" @{path}").as_bytes());
    let sockets = || std::fs::read("/proc/net/unix").unwrap_or_default();
    Path::new(&path).symlink_metadata().is_ok() || sockets().split(|&byte| byte == b'\n').any(is_abstract)
}
