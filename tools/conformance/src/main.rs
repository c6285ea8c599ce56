//! One suite for every back end of `farhand-desktop`. It works the desktop that it is started in, and asks a window in
//! another process, the witness, what has arrived.

mod checks;
mod pattern;
mod rig;
mod witness;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use rig::Rig;

const USAGE: &str =
    "Usage: farhand-conformance check [LACKING…]   Check this desktop, whose mouse and keyboard it will work
       farhand-conformance witness            Fill the screen with a pattern, and print what input arrives
       farhand-conformance copy TEXT          Put TEXT on the clipboard, until the input ends
       farhand-conformance paste              Print the clipboard's text

LACKING names what the desktop is known to lack, and is checked to: cursor, cursor-shape, any-symbol, caps-lock,
windows, close.";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["check", ref lacking @ ..] => return check(lacking),
        ["witness"] => witness::run(),
        ["copy", text] => {
            let mut clip = farhand_desktop::Clip::default();
            clip.text = text.to_owned();
            farhand_desktop::current().write_clipboard(clip).unwrap();
            println!("copied");
            std::io::stdin().lines().for_each(drop);
        }
        ["paste"] => print!("{}", farhand_desktop::current().read_clipboard().unwrap().text),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    }

    ExitCode::SUCCESS
}

fn check(lacking: &[&str]) -> ExitCode {
    let mut rig = Rig::start(lacking);
    let mut failures = 0;
    for (name, check) in checks::ALL {
        let has_passed = catch_unwind(AssertUnwindSafe(|| (rig.reset(), check(&mut rig)))).is_ok();
        println!(
            "{} {}",
            if has_passed { "ok    " } else { "FAILED" },
            name.replace('_', " ")
        );
        failures += usize::from(!has_passed);
    }

    println!("{failures} of {} checks have failed", checks::ALL.len());
    if failures == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
