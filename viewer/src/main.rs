//! `farhand-viewer`: shows, controls and scripts a host.

mod client;
mod forward;
mod home;
mod icon;
mod monitors;
mod nearby;
mod pace;
mod plan;
mod preferences;
mod screenshot;
mod transfer;
mod usb;
mod window;
mod words;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use client::Client;
use farhand_actions::terminal::{Exit, Failure, conclude};
use farhand_protocol::transport::Target;
use transfer::{Destination, Overwrite};

/// Shows, controls and scripts a Farhand host.
#[derive(Parser)]
#[command(version, after_help = NOTES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// The host to show: its ID or ADDR:PORT, with tls://, ws://, wss:// or webrtc:// in front to choose the transport.
    /// With none, the home screen opens
    target: Option<Target>,
    #[command(flatten)]
    window: window::Options,
    #[command(flatten)]
    client: client::Options,
}

const NOTES: &str = "In the window:
  Ctrl+Alt+M  The toolbar and its menu: keys, monitors, sound, files, USB, chat and plans
  Ctrl+Alt+G  Hold the mouse and send its motion, for games; and free it
  Ctrl+Alt+F  Full screen, and back
  Ctrl+Alt+Z  Fit or 1:1
  Ctrl+Alt+S  Show the figures of the session
  Ctrl+Alt+Q  Disconnect

Environment:
  FARHAND_TOKEN  The host's token or code; without it, you are asked
  FARHAND_TOTP   The time-based code, if the host asks for one
  FARHAND_HOME   The folder for this device's key and those of known hosts
  FARHAND_LANG   The language of the windows: en, zh-TW, zh-CN or ja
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
        #[command(flatten)]
        choice: monitors::Choice,
    },
    /// List the host's monitors
    Monitors {
        /// The host
        target: Target,
    },
    /// Copy files and folders into the host's files root
    Send {
        /// The host
        target: Target,
        /// What to copy
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        to: Destination,
        #[command(flatten)]
        how: Overwrite,
    },
    /// Copy a file or folder from under the host's files root
    Get {
        /// The host
        target: Target,
        /// Its path under the files root, or . for all that is there
        remote: PathBuf,
        /// The folder to copy it into
        dir: PathBuf,
        #[command(flatten)]
        how: Overwrite,
    },
    /// Mirror a folder into the host's files root; nothing is ever deleted
    Sync {
        /// The host
        target: Target,
        /// The folder to mirror
        folder: PathBuf,
        #[command(flatten)]
        to: Destination,
        /// Go on, and send each change
        #[arg(long)]
        watch: bool,
    },
    /// List USB devices, and pass one through in either direction
    #[command(subcommand)]
    Usb(usb::UsbCommand),
    /// Tunnel a TCP port here to one that the host can reach
    Forward {
        /// The host
        target: Target,
        /// The port here, and where it leads from the host, as in 8080:localhost:80
        #[arg(value_name = "[ADDR:]PORT:HOST:PORT")]
        tunnel: forward::Tunnel,
    },
    /// Run a plan on a host, or on many
    Run(plan::RunArgs),
    /// Run test suites on a host
    Test(Box<plan::TestArgs>),
    /// Group hosts, for `run --tag`
    #[command(subcommand)]
    Tag(plan::TagCommand),
    /// Let an assistant drive the host, as an MCP server on standard input and output
    Mcp {
        /// The host
        target: Target,
        /// Let it only look at the screen
        #[arg(long)]
        read_only: bool,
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
    let cli: Cli = farhand_manual::parse();
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    env_logger::builder()
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Warn))
        .format_target(false)
        .init();
    conclude("farhand-viewer", execute(cli))
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

fn execute(cli: Cli) -> Result<(), Failure> {
    let runtime = runtime()?;
    let client = |target| Client::new(target, &cli.client);
    match (cli.command, cli.target) {
        (Some(Command::Screenshot { target, out, choice }), None) => {
            runtime.block_on(screenshot::save(&client(target)?, &out, choice.monitor.as_deref()))
        }
        (Some(Command::Monitors { target }), None) => runtime.block_on(monitors::list(&client(target)?)),
        (Some(Command::Send { target, paths, to, how }), None) => {
            runtime.block_on(transfer::send(client(target)?, paths, to, how))
        }
        (
            Some(Command::Get {
                target,
                remote,
                dir,
                how,
            }),
            None,
        ) => runtime.block_on(transfer::get(client(target)?, remote, dir, how)),
        (
            Some(Command::Sync {
                target,
                folder,
                to,
                watch,
            }),
            None,
        ) => runtime.block_on(transfer::sync(client(target)?, folder, to, watch)),
        (Some(Command::Usb(command)), None) => runtime.block_on(usb::run(command, client)),
        (Some(Command::Forward { target, tunnel }), None) => runtime.block_on(forward::run(client(target)?, tunnel)),
        (Some(Command::Run(args)), None) => runtime.block_on(plan::run(args, client)),
        (Some(Command::Test(args)), None) => runtime.block_on(plan::test(*args, client)),
        (Some(Command::Tag(command)), None) => plan::tag(command),
        (Some(Command::Mcp { target, read_only }), None) => {
            let result = runtime.block_on(plan::serve_mcp(client(target)?, read_only));
            // A read of standard input may never end.
            runtime.shutdown_background();
            result
        }
        (Some(Command::Discover), None) => runtime.block_on(nearby::discover()),
        (Some(Command::Wake { mac, to }), None) => nearby::wake(mac, to),
        (Some(Command::Forget { target }), None) => client(target)?.forget(),
        (None, Some(target)) => window::show(runtime, client(target)?, cli.window),
        (Some(_), Some(_)) => {
            Err(Exit::Usage.because("the host goes after the command, as in `farhand-viewer run HOST plan.json`"))
        }
        (None, None) => home::show(cli.client, cli.window),
    }
}
