//! `farhand-viewer`: shows, controls and scripts a host.
//!
//! It has three front ends: the subcommands in [`commands`], the session's [`window`], and the [`home`] screen, which
//! opens such windows. All three reach a host through [`connect`], which sets up the `farhand-client` library.

mod address_book;
mod args;
mod commands;
mod connect;
mod fleet;
mod home;
mod icon;
mod monitor;
mod preferences;
mod progress;
mod tags;
mod translations;
mod usb;
mod window;

use std::io::IsTerminal;
use std::process::ExitCode;

use args::Args;
use farhand_cli::{Exit, Failure, report_result};

fn main() -> ExitCode {
    // Reading a target may ask the fleet for its names, and log that.
    start_logging();
    let mut args: Args = farhand_manual::parse();
    if args.command.as_ref().is_none_or(commands::Command::reaches_hosts) && args.connect.adopt_fleet() {
        // A target may be a name in that fleet.
        args = farhand_manual::parse();
    }
    report_result("farhand-viewer", run(args))
}

fn start_logging() {
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    // While `shell` runs, the terminal does not return to the left edge by itself.
    let line_end = if std::io::stderr().is_terminal() { "\r\n" } else { "\n" };
    env_logger::builder()
        .format_suffix(line_end)
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Warn))
        .format_target(false)
        .init();
}

fn run(args: Args) -> Result<(), Failure> {
    match (args.command, args.target) {
        (Some(command), None) => commands::run(command, &args.connect),
        (None, Some(target)) => window::open(target, args.connect, args.window),
        (None, None) => home::show(args.connect, args.window),
        (Some(_), Some(_)) => {
            Err(Exit::Usage.because("the host goes after the command, as in `farhand-viewer run HOST plan.json`"))
        }
    }
}
