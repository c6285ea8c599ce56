//! Prints the results of subcommands.

use std::fmt::Display;
use std::io::Write;

use farhand_cli::Failure;
use serde::Serialize;

/// Writes to standard output. Unlike `print!`, it does not panic if that is a closed pipe.
pub fn print(text: impl Display) -> Result<(), Failure> {
    Ok(write!(std::io::stdout(), "{text}")?)
}

/// Prints `value` as indented JSON.
pub fn print_json(value: impl Serialize) -> Result<(), Failure> {
    print(format_args!("{:#}\n", serde_json::to_value(value)?))
}

/// Formats a time in this machine's time zone.
pub fn local_time(time: jiff::Timestamp) -> String {
    let zoned = time.to_zoned_datetime(jiff::tz::TimeZone::system());
    zoned.strftime("%Y-%m-%d %H:%M:%S").to_string()
}
