//! `farhand-host`: shares this machine's screen, and runs plans on it.

mod admission;
mod channels;
mod console;
mod devices;
mod local;
mod orders;
mod registrar;
mod roster;
mod serve;
mod session;
mod settings;
mod totp;
mod usb_rules;

use std::io::Write;
use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use clap::{Parser, Subcommand};
use console::Console;
use devices::{Devices, DevicesCommand};
use farhand_actions::terminal::{Failure, PlanArgs, conclude};
use farhand_desktop::{Home, StoreError};
use farhand_protocol::HostKey;
use orders::{Order, ViewersCommand};
use settings::{ServeArgs, Settings};
use totp::{SecondFactor, TotpCommand};
use usb_rules::{UsbCommand, UsbRules};

/// Shares this machine's screen, and runs plans on it.
#[derive(Parser)]
#[command(version, after_help = ENVIRONMENT)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const ENVIRONMENT: &str = "Environment:
  FARHAND_TOKEN         The secret that viewers must know; without one, a one-time code is shown
  FARHAND_ENROL_SECRET  The secret of a private signaling server
  FARHAND_HOME          The folder for config.toml and the host's key
  FARHAND_LOG           How much to log: error, warn, info or debug";

#[derive(Subcommand)]
enum Command {
    /// Let viewers connect
    #[command(after_help = ENVIRONMENT)]
    Serve(ServeArgs),
    /// Print the nine digits of the host ID
    Id,
    /// Run a plan on this machine
    Run(PlanArgs),
    /// Those who are connected to the running host
    #[command(subcommand)]
    Viewers(ViewersCommand),
    /// Say something in the chat of the running host
    Say {
        /// What to say
        #[arg(required = true)]
        text: Vec<String>,
    },
    /// Which USB devices may pass through a session
    #[command(subcommand)]
    Usb(UsbCommand),
    /// The paired devices, which come in without a secret
    #[command(subcommand)]
    Devices(DevicesCommand),
    /// A time-based code that must come with the token
    #[command(subcommand)]
    Totp(TotpCommand),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    let log = Console::new(std::io::stderr());
    env_logger::builder()
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Info))
        .format_target(false)
        .target(env_logger::Target::Pipe(Box::new(log.clone())))
        .init();
    let result = execute(command);
    log.drain();
    conclude("farhand-host", result)
}

fn execute(command: Command) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match command {
        Command::Serve(args) => {
            let home = Home::find()?;
            runtime.block_on(serve::serve(Settings::load(args, &home)?, host_key(&home)?, &home))
        }
        Command::Id => Ok(writeln!(std::io::stdout(), "{}", host_key(&Home::find()?)?.identity().id)?),
        Command::Viewers(command) => runtime.block_on(orders::give(&Home::find()?, Order::Viewers(command))),
        Command::Say { text } => runtime.block_on(orders::give(&Home::find()?, Order::Say(text.join(" ")))),
        Command::Usb(command) => UsbRules::new(&Home::find()?).execute(command),
        Command::Devices(command) => Devices::new(&Home::find()?).execute(command),
        Command::Totp(command) => {
            let home = Home::find()?;
            SecondFactor::new(&home).execute(command, host_key(&home)?.identity().id)
        }
        Command::Run(args) => runtime.block_on(local::run(args)),
    }
}

/// The key is made on first use. A damaged one is never replaced: every viewer would see a stranger.
fn host_key(home: &Home) -> Result<HostKey, StoreError> {
    home.store("host-key.json", 1).load_or_create(HostKey::generate)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
