//! `farhand-signal`: finds hosts by their ID, and relays when nothing else gets through.
//!
//! It never sees a secret or a pixel, because all that it passes on is inside the two ends' own TLS.
//!
//! [`serve`] accepts connections, and [`connection`] routes each to [`hosts`], [`calls`] or [`fleets`]. They share a
//! [`node::Node`].

mod calls;
mod cluster;
mod connection;
mod fleets;
mod hosts;
mod ids;
mod invite;
mod limits;
mod metrics;
mod node;
mod relay;
mod request;
mod serve;
mod socket;
mod stun;
mod turn_users;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use clap::Parser;
use farhand_protocol::{BitRate, Network, Secret};
use farhand_turn::TurnUrl;

type Error = Box<dyn std::error::Error + Send + Sync>;

const ENVIRONMENT: &str = "Environment:
  FARHAND_TURN_SECRET   The secret shared with the TURN server
  FARHAND_ENROL_SECRET  If set, only those who know it may register a host or make a fleet
  FARHAND_HOME          The folder for signal.sqlite and fleets.sqlite [default: ~/.local/share/farhand]
  FARHAND_LOG           How much to log: error, warn, info or debug";

/// Finds Farhand hosts by their ID, and relays when nothing else gets through.
#[derive(Parser)]
#[command(version)]
enum Cli {
    /// Serve hosts and viewers
    #[command(after_help = ENVIRONMENT)]
    Serve(Box<Options>),
    /// Print a link with which hosts can join this private server; it needs FARHAND_ENROL_SECRET
    Invite(invite::InviteArgs),
}

#[derive(clap::Args)]
struct Options {
    /// Where to listen: on TCP for WebSocket, the browser viewer, /healthz and /metrics, and on UDP for STUN
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:9951", value_parser = parse_address)]
    listen: SocketAddr,
    /// Answer STUN here instead, as is needed behind a reverse proxy
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    stun: Option<SocketAddr>,
    /// A TURN server to hand out credentials for: its URLs for UDP, TCP and TLS
    #[arg(long, value_name = "URL", env = "FARHAND_TURN", value_delimiter = ',')]
    turn: Vec<TurnUrl>,
    /// Be one node of a service on these NATS servers; put a URL with a password in the environment
    #[arg(
        long,
        value_name = "URL",
        env = "FARHAND_NATS",
        hide_env_values = true,
        value_delimiter = ','
    )]
    nats: Vec<String>,
    /// How many NATS servers keep the IDs, if this node is the first
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    nats_replicas: usize,
    /// Serve TLS with this certificate chain, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Believe X-Forwarded-For from these addresses or ranges
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    trusted_proxy: Vec<Network>,
    /// The most connections from one source; it may open as many again each minute
    #[arg(long, value_name = "COUNT", default_value_t = 256)]
    max_per_source: u32,
    /// The most calls at once
    #[arg(long, value_name = "COUNT", default_value_t = 5000)]
    max_calls: usize,
    /// The most bits a second that one call relays
    #[arg(long, value_name = "RATE", default_value = "20M")]
    relay_rate: BitRate,
    /// The most megabytes a day that are relayed for the viewers of one source
    #[arg(long, value_name = "MB", default_value_t = 20_000)]
    relay_quota: u64,
    /// The most fleets that this server keeps [default: 16; but without FARHAND_ENROL_SECRET, only the first can be made from another machine]
    #[arg(long, value_name = "COUNT")]
    max_fleets: Option<usize>,
    /// For how many days the copies of the hosts' audit logs are kept
    #[arg(long, value_name = "DAYS", default_value_t = 400)]
    fleet_log_days: u16,
}

fn main() -> ExitCode {
    let options = match farhand_manual::parse() {
        Cli::Serve(options) => *options,
        Cli::Invite(args) => return farhand_cli::report_result("farhand-signal", invite::print_link(args)),
    };
    start_logging();

    if options.turn.iter().filter(|url| url.stream().is_none()).count() > 1 {
        eprintln!("farhand-signal: --turn has two URLs for UDP; give the URLs of one TURN server");
        return ExitCode::from(2);
    }
    if !options.turn.is_empty() && secret_from_env("FARHAND_TURN_SECRET").is_none() {
        eprintln!(
            "farhand-signal: the TURN server's secret is missing; set FARHAND_TURN_SECRET, as in the bundle's signal.env"
        );
        return ExitCode::from(2);
    }

    match run(options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("farhand-signal: {error}");
            ExitCode::FAILURE
        }
    }
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    farhand_cli::parse_listen_address(text, Some(9951))
}

fn run(options: Options) -> Result<(), Error> {
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.block_on(serve::serve(options))
}

fn start_logging() {
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    env_logger::builder()
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Info))
        .format_target(false)
        .init();
}

fn secret_from_env(name: &str) -> Option<Secret> {
    Secret::new(&std::env::var(name).ok()?)
}

/// Locks a mutex, even if a task has panicked while holding it. One failed connection must not stop the others.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
