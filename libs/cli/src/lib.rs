//! What Farhand's command-line programs share.
//!
//! A subcommand returns `Result<(), Failure>`, and `main` passes that result to [`report_result`], which prints the
//! message and chooses the exit status. [`table`] formats listings. [`parse_list`] and [`parse_seconds`] read flags.

mod failure;
mod parse;
mod table;

pub use failure::{Exit, Failure, report_result};
pub use parse::{parse_list, parse_listen_address, parse_period, parse_seconds, parse_since};
pub use table::table;
