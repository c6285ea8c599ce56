//! The command line: arguments, printing, and the code that wires the other layers together.
//!
//! Each subcommand has a module here. The doc comments on arguments are the text of `--help`.

mod audit;
mod autocontrol_flags;
mod commands;
mod config;
mod devices;
mod doctor;
mod fleet;
mod helper;
mod host;
mod job;
mod join;
mod local;
mod mcp;
mod network_process;
mod output;
mod plugin;
mod run;
mod secret;
mod serve;
mod serve_args;
mod service;
mod status;
mod suites;
mod totp;
mod update;
mod usb;
mod viewers;
mod virtual_desktop;

use std::path::PathBuf;
use std::process::ExitCode;

use audit::AuditCommand;
use autocontrol_flags::AutoControlArgs;
use clap::{Parser, Subcommand};
use commands::CommandsArgs;
use config::ConfigCommand;
use devices::DevicesCommand;
use doctor::DoctorArgs;
use farhand_actions::terminal::{CANCEL_TIME, PlanArgs};
use farhand_cli::{Failure, report_result};
use farhand_desktop::seat;
use farhand_protocol::Permissions;
use farhand_system::Home;
pub use host::Host;
use job::JobCommand;
use output::print;
use plugin::PluginCommand;
use secret::SecretCommand;
use serve_args::ServeArgs;
use tokio::runtime::Runtime;
use totp::TotpCommand;
use usb::UsbCommand;
use viewers::ViewersCommand;

use crate::state::audit::Audit;
use crate::state::host_key;
use crate::support::local_host::has_own_home;
use crate::support::{Console, server};
use crate::ways_in::ui;

const PROGRAM: &str = "farhand-host";

/// Shares this machine's screen, and runs plans on it.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, args_conflicts_with_subcommands = true, after_help = ENVIRONMENT)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    autocontrol: AutoControlArgs,
}

const ENVIRONMENT: &str = "Environment:
  FARHAND_TOKEN              The secret that viewers must know; without one, a one-time code is shown
  FARHAND_API_TOKEN          The bearer token of the API, if it is not to be that one
  FARHAND_AUTOCONTROL_TOKEN  The secret of --autocontrol, if it is not to be the token
  FARHAND_ENROL_SECRET       The secret of a private signaling server
  FARHAND_JOIN               An invitation, for `join` and `service install`
  https_proxy, no_proxy, …   The proxy for the signaling server, as for curl
  FARHAND_HOME               The folder for config.toml, plugins and the host's key
  FARHAND_LOG                How much to log: error, warn, info or debug";

#[derive(Subcommand)]
enum Command {
    /// Let viewers connect
    #[command(after_help = ENVIRONMENT)]
    Serve(ServeArgs),
    /// Show the host's window: its ID and code, and who is connected
    Window(WindowArgs),
    /// Start the host by itself, at login or at boot
    #[command(subcommand)]
    Service(service::ServiceCommand),
    /// Take this host's signaling server, and its fleet, from an invitation
    Join(join::JoinArgs),
    /// The fleet that this host has joined
    #[command(subcommand)]
    Fleet(fleet::FleetCommand),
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
    Import(suites::ImportArgs),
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
        #[command(flatten)]
        options: farhand_actions::mcp::Options,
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
    /// Offer a viewer a file or a folder, and wait until it is taken or declined
    Offer {
        /// What to offer
        path: PathBuf,
        /// The viewer's number, if several are connected
        #[arg(long, value_name = "N")]
        viewer: Option<u64>,
    },
    /// The virtual desktop that `serve --keep` has left running
    #[command(subcommand)]
    Desktop(virtual_desktop::DesktopCommand),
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

#[derive(clap::Args)]
struct WindowArgs {
    /// An invitation to fill in
    link: Option<String>,
    /// The host has opened it for a question, so it closes again unless someone is let in
    #[arg(long, hide = true)]
    asking: bool,
    /// Show the system service, even if this user runs a host too
    #[arg(long, hide = true)]
    system: bool,
}

impl Command {
    /// Whether the command is about the system service when root runs it.
    fn manages_host(&self) -> bool {
        use Command::*;
        matches!(
            self,
            Id | Join(_)
                | Fleet(_)
                | Status { .. }
                | Doctor(_)
                | Audit(_)
                | Config(_)
                | Viewers(_)
                | Say { .. }
                | Usb(_)
                | Devices(_)
                | Totp(_)
        )
    }

    /// Whether the command changes who may do what, and so gets a row in the audit log.
    fn changes_access(&self) -> bool {
        match self {
            Self::Usb(UsbCommand::List) | Self::Devices(DevicesCommand::List) | Self::Secret(SecretCommand::List) => {
                false
            }
            Self::Usb(_) | Self::Devices(_) | Self::Secret(_) | Self::Totp(_) => true,
            _ => false,
        }
    }
}

/// Runs `farhand-host` with this process's arguments, and returns its exit status.
///
/// It installs a logger that writes to standard error, and it exits the process for `--help` or a wrong argument.
/// So call it once, from `main`.
pub fn run_command_line() -> ExitCode {
    // The host runs each call of a Lua plugin in a child process, which is this program again.
    if std::env::args_os().skip(1).eq([farhand_plugins::SANDBOX_ARGUMENT]) {
        return report_result(PROGRAM, farhand_plugins::serve_sandbox().map_err(Failure::from));
    }

    update::pass_on_start();

    // The service's variables say how much to log, so it is entered before the logger starts.
    let service = seat::enter_service();
    let log_output = start_logger();
    if let Some(service) = service {
        return network_process::execute(service, &log_output);
    }

    let result = match farhand_desktop::run_internal_program() {
        Some(result) => result.map_err(Failure::from),
        None if seat::is_helper() => helper::execute(),
        None if has_first_argument(virtual_desktop::KEEPER_ARGUMENT) => virtual_desktop::run_keeper(),
        None if has_first_argument(seat::updater::ARGUMENT) => run_updater(),
        None if is_opened_as_app() => run(Cli::parse_from([PROGRAM, "window"])),
        None => run(farhand_manual::parse()),
    };

    log_output.drain();
    report_result(PROGRAM, result)
}

fn has_first_argument(argument: &str) -> bool {
    std::env::args_os().nth(1).is_some_and(|first| first == argument)
}

fn run_updater() -> Result<(), Failure> {
    server::runtime()?.block_on(update::run_system_updater())
}

/// macOS starts an app without arguments, and sets the variables that its `Info.plist` lists.
fn is_opened_as_app() -> bool {
    std::env::args_os().len() == 1 && std::env::var_os("FARHAND_APP").is_some()
}

fn start_logger() -> Console {
    let level = std::env::var("FARHAND_LOG").ok().and_then(|level| level.parse().ok());
    let output = Console::new(std::io::stderr());

    env_logger::builder()
        .filter_module("farhand", level.unwrap_or(log::LevelFilter::Info))
        .format_target(false)
        .target(env_logger::Target::Pipe(Box::new(output.clone())))
        .init();
    output
}

fn run(cli: Cli) -> Result<(), Failure> {
    let runtime = server::runtime()?;
    let changes_access = cli.command.as_ref().is_some_and(Command::changes_access);
    let manages_host = cli.command.as_ref().is_some_and(Command::manages_host);
    let mut trust = None;
    let system_home = if manages_host && !has_own_home() {
        // Only root can tell the updater whom to trust, and this process is about to give up root.
        match &cli.command {
            Some(Command::Join(args)) => {
                if let Ok(link) = args.link.parse::<farhand_fleet::Link>() {
                    trust = update::PendingTrust::open(link.pin)?;
                }
            }
            Some(Command::Fleet(fleet::FleetCommand::Leave)) => update::end_trust()?,
            _ => {}
        }
        seat::become_service_account()?.map(Home::at)
    } else {
        None
    };

    let result = match cli.command {
        Some(command) => execute(command, system_home.as_ref(), &runtime),
        None => runtime.block_on(autocontrol_flags::execute(cli.autocontrol)),
    };
    let result = result.and_then(|()| Ok(trust.map_or(Ok(()), update::PendingTrust::confirm)?));
    if changes_access && result.is_ok() {
        audit_command_line(system_home.or_else(|| Home::find().ok()));
    }

    // A read of standard input may never end, so the runtime's threads get only a limited time.
    runtime.shutdown_timeout(CANCEL_TIME);
    result
}

fn execute(command: Command, system_home: Option<&Home>, runtime: &Runtime) -> Result<(), Failure> {
    let home = || system_home.cloned().map_or_else(Home::find, Ok);

    match command {
        Command::Serve(args) => serve::execute(args, &home()?, runtime),
        Command::Window(args) => ui::show_window(&home()?, args.asking, args.system, args.link),
        Command::Service(command) => service::execute(command),
        Command::Join(args) => runtime.block_on(join::execute(args, &home()?)),
        Command::Fleet(command) => runtime.block_on(fleet::execute(command, &home()?)),
        Command::Id => print(format_args!("{}\n", host_key(&home()?)?.identity().id)),
        Command::Status { json } => runtime.block_on(status::execute(&home()?, json)),
        Command::Doctor(args) => runtime.block_on(doctor::execute(args, &home()?, system_home.is_some())),
        Command::Audit(command) => audit::execute(command, &home()?),
        Command::Config(command) => runtime.block_on(config::execute(command, &home()?)),
        Command::Viewers(command) => runtime.block_on(viewers::execute(command, &home()?)),
        Command::Say { text } => runtime.block_on(viewers::say(text.join(" "), &home()?)),
        Command::Offer { path, viewer } => runtime.block_on(viewers::offer(&path, viewer, &home()?)),
        Command::Desktop(command) => virtual_desktop::execute(command, &home()?),
        Command::Usb(command) => runtime.block_on(usb::execute(command, &home()?)),
        Command::Devices(command) => runtime.block_on(devices::execute(command, &home()?)),
        Command::Totp(command) => totp::execute(command, &home()?),
        Command::Run(args) => runtime.block_on(run::execute(args)),
        Command::Test(args) => runtime.block_on(suites::test(args)),
        Command::Import(args) => suites::import(&args),
        Command::Commands(args) => commands::execute(&args),
        Command::Job(command) => runtime.block_on(job::execute(command, &home()?)),
        Command::Plugin(command) => plugin::execute(command, &home()?),
        Command::Secret(command) => secret::execute(command, &home()?),
        Command::Mcp {
            read_only,
            allow,
            options,
        } => runtime.block_on(mcp::execute(allow, read_only, options)),
    }
}

/// Records this process's arguments in the audit log. Secrets are never among them.
fn audit_command_line(home: Option<Home>) {
    let words: Vec<_> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    Audit::start(home).local_recorder().record("settings", words.join(" "));
}
