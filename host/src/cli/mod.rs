//! `farhand-host`: shares this machine's screen, and runs plans on it.

mod admission;
mod api;
mod audit;
mod autocontrol;
mod automation;
mod bundle;
mod channels;
mod console;
mod devices;
mod diagnosis;
mod face;
mod figures;
mod guesses;
mod jobs;
mod listening;
mod lobby;
mod local;
mod orders;
mod plugin;
mod registrar;
mod roster;
mod rule_file;
mod serve;
mod service;
mod session;
mod settings;
mod spool;
mod status;
mod testing;
mod totp;
mod usb_rules;
mod vault;

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use audit::{Audit, AuditCommand};
use bundle::ConfigCommand;
use clap::{Parser, Subcommand};
use console::Console;
use devices::DevicesCommand;
use diagnosis::DoctorArgs;
use farhand_actions::terminal::{CANCEL_TIME, Exit, Failure, PlanArgs, conclude};
use farhand_desktop::{Home, StoreError};
use farhand_pack::lock;
use farhand_protocol::{HostKey, Permissions};
use jobs::JobCommand;
use local::{CommandsArgs, LegacyArgs};
use orders::{Order, ViewersCommand};
use plugin::PluginCommand;
use settings::{ServeArgs, Settings};
use totp::{SecondFactor, TotpCommand};
use usb_rules::UsbCommand;
use vault::{SecretCommand, Vault};

/// Shares this machine's screen, and runs plans on it.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, args_conflicts_with_subcommands = true, after_help = ENVIRONMENT)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    legacy: LegacyArgs,
}

const ENVIRONMENT: &str = "Environment:
  FARHAND_TOKEN              The secret that viewers must know; without one, a one-time code is shown
  FARHAND_API_TOKEN          The bearer token of the API, if it is not to be that one
  FARHAND_AUTOCONTROL_TOKEN  The secret of --autocontrol, if it is not to be the token
  FARHAND_ENROL_SECRET       The secret of a private signaling server
  FARHAND_HOME               The folder for config.toml, plugins and the host's key
  FARHAND_LOG                How much to log: error, warn, info or debug";

#[derive(Subcommand)]
enum Command {
    /// Let viewers connect
    #[command(after_help = ENVIRONMENT)]
    Serve(ServeArgs),
    /// Show the host's window: its ID and code, and who is connected
    Window(face::WindowArgs),
    /// Start the host by itself, at login or at boot
    #[command(subcommand)]
    Service(service::ServiceCommand),
    /// Print the nine digits of the host ID
    Id,
    /// Show the running host's sessions, and how each is doing
    Status {
        /// Print them as one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Try all that a host depends on, and say how to mend what fails
    Doctor(DoctorArgs),
    /// The log of who did what
    #[command(subcommand)]
    Audit(AuditCommand),
    /// Take the settings to another machine, or bring them back
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Run a plan on this machine
    Run(PlanArgs),
    /// Run test suites on this machine
    Test(farhand_suites::TestArgs),
    /// Print a plan for the requests in a cURL command, a HAR file, a Postman collection or an OpenAPI document
    Import(testing::ImportArgs),
    /// List the commands that plans can use, or explain one
    Commands(CommandsArgs),
    /// Plans that the running host starts by itself: by the clock, a hotkey, or something that it sees
    #[command(subcommand)]
    Job(JobCommand),
    /// Plugins, which add commands
    #[command(subcommand)]
    Plugin(PluginCommand),
    /// The values of ${secrets.NAME} in plans
    #[command(subcommand)]
    Secret(SecretCommand),
    /// Let an assistant drive this machine, as an MCP server on standard input and output
    Mcp {
        /// Let it only look at the screen
        #[arg(long)]
        read_only: bool,
        /// What it may do, as in view,input [default: everything]
        #[arg(long, value_name = "LIST")]
        allow: Option<Permissions>,
    },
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

impl Command {
    fn changes_who_may(&self) -> bool {
        match self {
            Self::Usb(UsbCommand::List) | Self::Devices(DevicesCommand::List) | Self::Secret(SecretCommand::List) => {
                false
            }
            other => matches!(other, Self::Usb(_) | Self::Devices(_) | Self::Secret(_) | Self::Totp(_)),
        }
    }
}

fn main() -> ExitCode {
    if std::env::args_os().skip(1).eq([farhand_plugins::SANDBOX_ARGUMENT]) {
        return conclude("farhand-host", farhand_plugins::serve_sandbox().map_err(Failure::from));
    }

    let cli: Cli = farhand_manual::parse();
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    let log = Console::new(std::io::stderr());
    env_logger::builder()
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Info))
        .format_target(false)
        .target(env_logger::Target::Pipe(Box::new(log.clone())))
        .init();

    let result = listening::runtime().map_err(Failure::from).and_then(|runtime| {
        let result = match cli.command {
            Some(command) if command.changes_who_may() => execute(command, &runtime).inspect(|()| note_command_line()),
            Some(command) => execute(command, &runtime),
            None => runtime.block_on(local::run_legacy(cli.legacy)),
        };
        // A read of standard input may never end.
        runtime.shutdown_timeout(CANCEL_TIME);
        result
    });

    log.drain();
    conclude("farhand-host", result)
}

fn execute(command: Command, runtime: &tokio::runtime::Runtime) -> Result<(), Failure> {
    match command {
        Command::Serve(args) => {
            let home = Home::find()?;
            let settings = Settings::load(args, &home)?;
            let key = host_key(&home)?;
            farhand_desktop::with_main_loop(|| runtime.block_on(serve::serve(settings, key, &home)))
        }
        Command::Window(args) => face::show_window(args, &Home::find()?),
        Command::Service(command) => service::execute(command),
        Command::Id => Ok(writeln!(
            std::io::stdout(),
            "{}",
            host_key(&Home::find()?)?.identity().id
        )?),
        Command::Status { json } => runtime.block_on(status::execute(&Home::find()?, json)),
        Command::Doctor(args) => runtime.block_on(diagnosis::execute(args, &Home::find()?)),
        Command::Audit(command) => audit::execute(command, &Home::find()?),
        Command::Config(command) => runtime.block_on(bundle::execute(command, &Home::find()?)),
        Command::Viewers(command) => runtime.block_on(orders::give(&Home::find()?, Order::Viewers(command))),
        Command::Say { text } => runtime.block_on(orders::give(&Home::find()?, Order::Say(text.join(" ")))),
        Command::Usb(command) => runtime.block_on(usb_rules::execute(command, &Home::find()?)),
        Command::Devices(command) => runtime.block_on(devices::execute(command, &Home::find()?)),
        Command::Totp(command) => {
            let home = Home::find()?;
            SecondFactor::new(&home).execute(command, host_key(&home)?.identity().id)
        }
        Command::Run(args) => runtime.block_on(local::run(args)),
        Command::Test(args) => runtime.block_on(testing::run(args)),
        Command::Import(args) => testing::import(&args),
        Command::Commands(args) => local::describe(&args),
        Command::Job(command) => runtime.block_on(jobs::execute(command, &Home::find()?)),
        Command::Plugin(command) => plugin::execute(command, &Home::find()?),
        Command::Secret(command) => Vault::new(&Home::find()?).execute(command),
        Command::Mcp { read_only, allow } => runtime.block_on(local::serve_mcp(allow, read_only)),
    }
}

/// Secrets are never among the arguments.
fn note_command_line() {
    let words: Vec<_> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    Audit::start(Home::find().ok()).here().note("settings", words.join(" "));
}

/// The key is made on first use. A damaged one is never replaced: every viewer would see a stranger.
fn host_key(home: &Home) -> Result<HostKey, StoreError> {
    home.store("host-key.json", 1).load_or_create(HostKey::generate)
}

fn print(text: impl Display) -> Result<(), Failure> {
    Ok(write!(std::io::stdout(), "{text}")?)
}

fn local_time(time: jiff::Timestamp) -> String {
    time.to_zoned_datetime(jiff::tz::TimeZone::system())
        .strftime("%Y-%m-%d %H:%M:%S")
        .to_string()
}

fn failed(why: impl Display) -> Failure {
    Exit::Failed.because(why)
}
