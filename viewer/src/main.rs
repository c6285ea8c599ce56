//! `farhand-viewer`: shows, controls and scripts a host.

mod client;
mod plan;
mod screenshot;
mod window;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use farhand_actions::terminal::{Exit, Failure, PlanArgs, conclude};
use farhand_protocol::transport::Target;

/// Shows, controls and scripts a Farhand host.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, arg_required_else_help = true, after_help = NOTES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// The host to show: ADDR:PORT, or with tls://, ws://, wss:// or webrtc:// in front to choose the transport
    target: Option<Target>,
    #[command(flatten)]
    window: window::Options,
}

const NOTES: &str = "In the window:
  Ctrl+Alt+F  Full screen, and back
  Ctrl+Alt+Z  Fit or 1:1
  Ctrl+Alt+S  Show the figures of the session
  Ctrl+Alt+Q  Disconnect

Environment:
  FARHAND_TOKEN  The host's token or code; without it, you are asked
  FARHAND_HOME   The folder for the keys of known hosts
  FARHAND_LOG    How much to log: error, warn, info or debug

Exit status: 0 done, 1 failed, 2 bad usage or an invalid plan, 3 refused, 4 unreachable";

#[derive(Subcommand)]
enum Command {
    /// Save the host's screen, pixel for pixel
    Screenshot {
        /// The host
        target: Target,
        /// The file to write
        #[arg(value_name = "OUT.png")]
        out: PathBuf,
    },
    /// Run a plan on the host
    Run {
        /// The host
        target: Target,
        #[command(flatten)]
        args: PlanArgs,
    },
    /// Forget a host's key, so that a new one is accepted
    Forget {
        /// The host
        target: Target,
    },
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    env_logger::builder().filter_module("farhand", level.unwrap_or(log::LevelFilter::Warn)).format_target(false).init();
    conclude("farhand-viewer", execute(cli))
}

fn execute(cli: Cli) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match (cli.command, cli.target) {
        (Some(Command::Screenshot { target, out }), _) => runtime.block_on(screenshot::save(&target, &out)),
        (Some(Command::Run { target, args }), _) => runtime.block_on(plan::run(&target, &args)),
        (Some(Command::Forget { target }), _) => client::forget(&target),
        (None, Some(target)) => window::show(runtime, &target, cli.window),
        (None, None) => Err(Exit::Usage.because("no host is named; give its address, as in 192.0.2.7:9950")),
    }
}
