//! One test suite for every back end of `farhand-desktop`.
//!
//! It controls the desktop that it is started in. A test window, which is this program run as `test-window` in another
//! process, reports the input that arrives.

mod checks;
mod fixture;
mod pattern;
mod test_window;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use fixture::Fixture;

const USAGE: &str =
    "Usage: farhand-conformance check [LACKING…]   Check this desktop, whose mouse and keyboard it will work
       farhand-conformance test-window        Fill the screen with a pattern, and print what input arrives
       farhand-conformance copy TEXT          Put TEXT on the clipboard, until the input ends
       farhand-conformance paste              Print the clipboard's text

LACKING names what the desktop is known to lack, and is checked to: cursor, cursor-shape, any-symbol, caps-lock,
windows, close.";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["check", ref lacking @ ..] => return check(lacking),
        // `witness` is the released name.
        ["test-window" | "witness"] => test_window::run(),
        ["copy", text] => copy(text),
        ["paste"] => print!("{}", farhand_desktop::current().read_clipboard().unwrap().text),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    }

    ExitCode::SUCCESS
}

/// Keeps `text` on the clipboard until the standard input ends.
fn copy(text: &str) {
    let mut content = farhand_desktop::ClipboardContent::default();
    content.text = text.to_owned();
    farhand_desktop::current().write_clipboard(content).unwrap();
    println!("copied");

    let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
}

fn check(lacking: &[&str]) -> ExitCode {
    let mut fixture = Fixture::start(lacking);
    let mut failures = 0;
    for (name, check) in checks::ALL {
        let run = || {
            fixture.reset();
            check(&mut fixture);
        };
        let has_passed = catch_unwind(AssertUnwindSafe(run)).is_ok();

        let verdict = if has_passed { "ok    " } else { "FAILED" };
        println!("{verdict} {}", name.replace('_', " "));
        failures += usize::from(!has_passed);
    }

    println!("{failures} of {} checks have failed", checks::ALL.len());
    if failures == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
