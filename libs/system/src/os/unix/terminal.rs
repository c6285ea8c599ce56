//! A question for whoever sits at this program's terminal.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{QueueSelector, tcflush, tcgetpgrp};

const GLANCE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 200_000_000,
};

/// Whether this program is in the foreground of a terminal.
pub fn has_terminal() -> bool {
    tcgetpgrp(io::stdin()) == Ok(rustix::process::getpgrp())
}

/// The line that is typed in reply. `None` at once if there is no terminal, or this program is in its background;
/// and also after `patience`, or when the answer is no longer wanted.
pub fn ask(question: &str, patience: Duration, is_wanted: impl Fn() -> bool) -> Option<String> {
    let stdin = io::stdin();
    let deadline = Instant::now() + patience;
    has_terminal().then_some(())?;

    // What was typed before the question is no answer to it.
    tcflush(&stdin, QueueSelector::IFlush).ok()?;
    write!(io::stderr(), "{question} ").ok()?;
    while Instant::now() < deadline && is_wanted() && has_terminal() {
        if poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&GLANCE)) == Ok(1) {
            let mut line = [0; 256];
            let length = rustix::io::read(&stdin, &mut line).ok()?;
            return Some(String::from_utf8_lossy(&line[..length]).trim().to_owned());
        }
    }

    writeln!(io::stderr(), "(no answer)").ok().and(None)
}
