//! The console: requests to stop, and questions for whoever sits at it.

use std::future::poll_fn;
use std::io::{self, IsTerminal, Write};
use std::os::windows::io::AsRawHandle;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::signal::windows as signal;
use windows::Win32::Foundation::{HANDLE, WAIT_OBJECT_0};
use windows::Win32::System::Console::{
    FlushConsoleInputBuffer, FreeConsole, GetConsoleProcessList, INPUT_RECORD, KEY_EVENT, ReadConsoleInputW,
};
use windows::Win32::System::Threading::WaitForSingleObject;

const GLANCE_MS: u32 = 200;

/// Once this has been made, Ctrl-C and a closed console no longer kill the process, which is to stop in good order.
pub struct Interruptions(
    signal::CtrlC,
    signal::CtrlBreak,
    signal::CtrlClose,
    signal::CtrlShutdown,
);

impl Interruptions {
    /// Starts listening. Call it within a Tokio runtime.
    pub fn catch() -> io::Result<Self> {
        Ok(Self(
            signal::ctrl_c()?,
            signal::ctrl_break()?,
            signal::ctrl_close()?,
            signal::ctrl_shutdown()?,
        ))
    }

    /// Waits for the next request. Safe to cancel.
    pub async fn next(&mut self) {
        let poll = |cx: &mut Context<'_>| {
            let all = [
                self.0.poll_recv(cx),
                self.1.poll_recv(cx),
                self.2.poll_recv(cx),
                self.3.poll_recv(cx),
            ];

            if all.iter().any(Poll::is_ready) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        };

        poll_fn(poll).await;
    }
}

/// Whether this program reads from a console.
pub fn has_terminal() -> bool {
    io::stdin().is_terminal()
}

/// The line that is typed in reply. `None` at once if there is no console; and also after `patience`, or when the
/// answer is no longer wanted.
pub fn ask(question: &str, patience: Duration, is_wanted: impl Fn() -> bool) -> Option<String> {
    let input = HANDLE(io::stdin().as_raw_handle());
    let deadline = Instant::now() + patience;
    let mut line = String::new();
    has_terminal().then_some(())?;

    // SAFETY: the handle is a console's, and stays open. What was typed before the question is no answer to it.
    unsafe { FlushConsoleInputBuffer(input) }.ok()?;
    write!(io::stderr(), "{question} ").ok()?;
    while Instant::now() < deadline && is_wanted() {
        match next_character(input) {
            Some('\r') => return writeln!(io::stderr()).ok().map(|()| line.trim().to_owned()),
            Some('\u{8}') if line.pop().is_some() => write!(io::stderr(), "\u{8} \u{8}").ok()?,
            Some(typed) if !typed.is_control() => write!(io::stderr(), "{typed}").map(|()| line.push(typed)).ok()?,
            _ => {}
        }
    }

    writeln!(io::stderr(), "(no answer)").ok().and(None)
}

/// Reading a whole line could not be given up.
fn next_character(input: HANDLE) -> Option<char> {
    let mut records = [INPUT_RECORD::default()];
    let mut count = 0;

    // SAFETY: the handle is a console's, and a record's type tells which part of its union is filled in.
    unsafe {
        (WaitForSingleObject(input, GLANCE_MS) == WAIT_OBJECT_0).then_some(())?;
        ReadConsoleInputW(input, &mut records, &mut count).ok()?;
        let key = (u32::from(records[0].EventType) == KEY_EVENT).then(|| records[0].Event.KeyEvent)?;
        char::from_u32(key.uChar.UnicodeChar.into()).filter(|_| key.bKeyDown.as_bool())
    }
}

/// One that a shell is using too is left alone.
pub fn close_own_console() {
    // SAFETY: the list's length goes with it, and Rust's output takes a console that has gone for no error.
    let _ = unsafe { (GetConsoleProcessList(&mut [0; 2]) == 1).then(|| FreeConsole()) };
}
