//! `farhand-viewer`: shows, controls and scripts a host.

mod client;
mod nearby;
mod plan;
mod screenshot;
mod window;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use client::Client;
use farhand_actions::terminal::{Exit, Failure, PlanArgs, conclude};
use farhand_protocol::transport::Target;

/// Shows, controls and scripts a Farhand host.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, after_help = NOTES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// The host to show: its ID or ADDR:PORT, with tls://, ws://, wss:// or webrtc:// in front to choose the transport
    target: Option<Target>,
    #[command(flatten)]
    window: window::Options,
    #[command(flatten)]
    client: client::Options,
}

const NOTES: &str = "In the window:
  Ctrl+Alt+F  Full screen, and back
  Ctrl+Alt+Z  Fit or 1:1
  Ctrl+Alt+S  Show the figures of the session
  Ctrl+Alt+Q  Disconnect

Environment:
  FARHAND_TOKEN  The host's token or code; without it, you are asked
  FARHAND_TOTP   The time-based code, if the host asks for one
  FARHAND_HOME   The folder for this device's key and those of known hosts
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
    /// List the hosts on the local network
    Discover,
    /// Wake a sleeping machine by Wake-on-LAN
    Wake {
        /// The hardware address of its network interface
        #[arg(value_parser = nearby::parse_mac)]
        mac: [u8; 6],
        /// Where to send the packet
        #[arg(long, value_name = "ADDR:PORT", default_value = "255.255.255.255:9")]
        to: SocketAddr,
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
    let client = |target| Client::new(target, &cli.client);
    match (cli.command, cli.target) {
        (Some(Command::Screenshot { target, out }), None) => runtime.block_on(screenshot::save(&client(target)?, &out)),
        (Some(Command::Run { target, args }), None) => runtime.block_on(plan::run(&client(target)?, &args)),
        (Some(Command::Discover), None) => runtime.block_on(nearby::discover()),
        (Some(Command::Wake { mac, to }), None) => nearby::wake(mac, to),
        (Some(Command::Forget { target }), None) => client(target)?.forget(),
        (None, Some(target)) => window::show(runtime, client(target)?, cli.window),
        (Some(_), Some(_)) => {
            Err(Exit::Usage.because("the host goes after the command, as in `farhand-viewer run HOST plan.json`"))
        }
        (None, None) => Err(Exit::Usage.because("no host is named; give its ID, or its address as in 192.0.2.7:9950")),
    }
}
