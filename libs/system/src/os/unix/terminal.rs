//! Asks a question in this program's terminal.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{QueueSelector, tcflush, tcgetpgrp};

const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 200_000_000,
};

/// Whether this program is in the foreground of a terminal.
pub fn has_terminal() -> bool {
    tcgetpgrp(io::stdin()) == Ok(rustix::process::getpgrp())
}

/// Prints `question`, and returns the line that the user types. Returns `None` at once if there is no terminal, or if
/// this program is in its background. Also returns `None` after `timeout`, or once `is_wanted` returns false.
pub fn prompt(question: &str, timeout: Duration, is_wanted: impl Fn() -> bool) -> Option<String> {
    let stdin = io::stdin();
    let deadline = Instant::now() + timeout;
    if !has_terminal() {
        return None;
    }

    // What was typed before the question must not count as the answer.
    tcflush(&stdin, QueueSelector::IFlush).ok()?;
    write!(io::stderr(), "{question} ").ok()?;

    while Instant::now() < deadline && is_wanted() && has_terminal() {
        if poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&POLL_INTERVAL)) == Ok(1) {
            let mut line = [0; 256];
            let length = rustix::io::read(&stdin, &mut line).ok()?;
            return Some(String::from_utf8_lossy(&line[..length]).trim().to_owned());
        }
    }

    let _ = writeln!(io::stderr(), "(no answer)");
    None
}

/// Closes the console that Windows opens for a program that is started by a click. Here it does nothing.
pub fn close_own_console() {}
