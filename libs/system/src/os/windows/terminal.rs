//! Asks a question in this program's console, and closes a console that nobody needs.

use std::io::{self, IsTerminal, Write};
use std::os::windows::io::AsRawHandle;
use std::time::{Duration, Instant};

use windows::Win32::Foundation::{HANDLE, WAIT_OBJECT_0};
use windows::Win32::System::Console::{
    FlushConsoleInputBuffer, FreeConsole, GetConsoleProcessList, INPUT_RECORD, KEY_EVENT, ReadConsoleInputW,
};
use windows::Win32::System::Threading::WaitForSingleObject;

const POLL_INTERVAL_MS: u32 = 200;

/// Whether this program reads from a console.
pub fn has_terminal() -> bool {
    io::stdin().is_terminal()
}

/// Prints `question`, and returns the line that the user types. Returns `None` at once if there is no console. Also
/// returns `None` after `timeout`, or once `is_wanted` returns false.
pub fn prompt(question: &str, timeout: Duration, is_wanted: impl Fn() -> bool) -> Option<String> {
    let input = HANDLE(io::stdin().as_raw_handle());
    let deadline = Instant::now() + timeout;
    if !has_terminal() {
        return None;
    }

    // What was typed before the question must not count as the answer.
    // SAFETY: the handle is a console's, and stays open.
    unsafe { FlushConsoleInputBuffer(input) }.ok()?;
    write!(io::stderr(), "{question} ").ok()?;

    let mut line = String::new();
    while Instant::now() < deadline && is_wanted() {
        match next_character(input) {
            Some('\r') => {
                writeln!(io::stderr()).ok()?;
                return Some(line.trim().to_owned());
            }
            Some('\u{8}') if !line.is_empty() => {
                line.pop();
                write!(io::stderr(), "\u{8} \u{8}").ok()?;
            }
            Some(typed) if !typed.is_control() => {
                line.push(typed);
                write!(io::stderr(), "{typed}").ok()?;
            }
            _ => {}
        }
    }

    let _ = writeln!(io::stderr(), "(no answer)");
    None
}

/// Waits briefly for one typed character. A read of a whole line could not be cancelled.
fn next_character(input: HANDLE) -> Option<char> {
    // SAFETY: the handle is a console's.
    if unsafe { WaitForSingleObject(input, POLL_INTERVAL_MS) } != WAIT_OBJECT_0 {
        return None;
    }

    let mut records = [INPUT_RECORD::default()];
    let mut count = 0;
    // SAFETY: the handle is a console's, and the results go to our own variables.
    unsafe { ReadConsoleInputW(input, &mut records, &mut count) }.ok()?;
    if u32::from(records[0].EventType) != KEY_EVENT {
        return None;
    }

    // SAFETY: the record's type says that this part of its union is filled in.
    let key = unsafe { records[0].Event.KeyEvent };
    if !key.bKeyDown.as_bool() {
        return None;
    }

    // SAFETY: the wide form of the call fills in the Unicode character.
    char::from_u32(unsafe { key.uChar.UnicodeChar }.into())
}

/// Closes the console that Windows opens for a program that is started by a click. A console that a shell is using too
/// stays open.
pub fn close_own_console() {
    // SAFETY: the list's length is passed with it.
    let process_count = unsafe { GetConsoleProcessList(&mut [0; 2]) };
    if process_count == 1 {
        // SAFETY: Rust's standard streams do not treat a closed console as an error.
        let _ = unsafe { FreeConsole() };
    }
}
