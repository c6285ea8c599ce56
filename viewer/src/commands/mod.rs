//! The subcommands: their arguments, and the function that runs each.

mod doctor;
mod fleet;
mod forget;
mod forward;
mod hosts;
mod lan;
mod manage;
mod many;
mod monitors;
mod plan;
mod screenshot;
mod server;
mod shell;
mod tag;
mod transfer;
mod usb;

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Subcommand;
use farhand_cli::Failure;
use farhand_protocol::transport::Target;
use transfer::{Destination, Overwrite};

use crate::address_book;
use crate::connect::{self, ConnectOptions};
use crate::monitor::MonitorChoice;

#[derive(Subcommand)]
pub enum Command {
    /// Save the host's screen, pixel for pixel
    Screenshot {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// The file to write
        #[arg(value_name = "OUT.png")]
        out: PathBuf,
        #[command(flatten)]
        choice: MonitorChoice,
    },
    /// List the host's monitors
    Monitors {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
    },
    /// Copy files and folders into the host's files root
    Send(transfer::SendArgs),
    /// Copy a file or folder from under the host's files root
    Get {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// Its path under the files root, or . for all that is there
        remote: PathBuf,
        /// The folder to copy it into
        dir: PathBuf,
        #[command(flatten)]
        overwrite: Overwrite,
    },
    /// Mirror a folder into the host's files root; nothing is ever deleted
    Sync {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// The folder to mirror
        folder: PathBuf,
        #[command(flatten)]
        to: Destination,
        /// Go on, and send each change
        #[arg(long)]
        watch: bool,
    },
    /// List folders under the host's files root
    Ls {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// What to list [default: the files root]
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Print the entries as a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Rename a file or folder under the host's files root, or move some into a folder; nothing is replaced
    Mv {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// What to move, and last its new name or the folder
        #[arg(required = true, num_args = 2.., value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Delete files under the host's files root, after asking
    Rm {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// What to delete
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Delete folders too, with all that is in them
        #[arg(long, short)]
        recursive: bool,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// Make folders under the host's files root, and any that lead to them
    Mkdir {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// The folders
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Open a terminal on the host; Enter ~ . hangs up
    Shell {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
    },
    /// Run a program on a host, or on many, and exit as it does
    Exec(shell::ExecArgs),
    /// The address book, whose names are targets
    #[command(subcommand)]
    Hosts(hosts::HostsCommand),
    /// List USB devices, and pass one through in either direction
    #[command(subcommand)]
    Usb(usb::UsbCommand),
    /// Tunnel a TCP port here to one that the host can reach
    Forward {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// The port here, and where it leads from the host, as in 8080:localhost:80
        #[arg(value_name = "[ADDR:]PORT:HOST:PORT")]
        tunnel: forward::Tunnel,
    },
    /// Run a plan on a host, or on many
    Run(plan::RunArgs),
    /// Run test suites on a host
    Test(Box<plan::SuiteArgs>),
    /// Group hosts, for `--tag`
    #[command(subcommand)]
    Tag(tag::TagCommand),
    /// Let an assistant drive the host, as an MCP server on standard input and output
    Mcp {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
        /// Let it only look at the screen
        #[arg(long)]
        read_only: bool,
        #[command(flatten)]
        server: farhand_actions::mcp::Options,
    },
    /// Print this device's public key, for an administrator of a fleet
    Key,
    /// Enrol hosts, grant access to them, and see what they do
    #[command(subcommand)]
    Fleet(fleet::FleetCommand),
    /// Sign in at the fleet's identity provider
    Login(fleet::LoginArgs),
    /// Forget the sign-in
    Logout,
    /// Try each path to a host, and say which step fails and what to change
    Doctor {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
    },
    /// Show the signaling server that is used without --signal, or set it
    Server {
        /// The server, or an invitation to it; "" for none
        #[arg(value_name = "URL")]
        server: Option<String>,
    },
    /// List the hosts on the local network
    Discover,
    /// Wake a sleeping machine by Wake-on-LAN
    Wake {
        /// The hardware address of its network interface
        #[arg(value_parser = lan::parse_mac)]
        mac: [u8; 6],
        /// Where to send the packet
        #[arg(long, value_name = "ADDR:PORT", default_value = "255.255.255.255:9")]
        to: SocketAddr,
    },
    /// Forget a host's key, so that a new one is accepted
    Forget {
        /// The host
        #[arg(value_parser = address_book::parse_target)]
        target: Target,
    },
}

impl Command {
    /// Whether the command may use the hosts of a fleet that this device has not met yet.
    pub fn reaches_hosts(&self) -> bool {
        use Command::*;
        match self {
            Fleet(command) => command.needs_fleet(),
            Login(args) => args.link.is_none(),
            Key | Logout | Hosts(_) | Tag(_) | Server { .. } | Discover | Wake { .. } | Forget { .. } => false,
            _ => true,
        }
    }
}

/// Runs `command` to its end.
pub fn run(command: Command, options: &ConnectOptions) -> Result<(), Failure> {
    let reads_stdin = matches!(command, Command::Mcp { .. } | Command::Shell { .. } | Command::Exec(_));
    let runtime = connect::runtime()?;
    let result = runtime.block_on(dispatch(command, options));

    // Dropping the runtime would wait for a read of standard input, which may never end.
    if reads_stdin {
        runtime.shutdown_background();
    }
    result
}

async fn dispatch(command: Command, options: &ConnectOptions) -> Result<(), Failure> {
    match command {
        Command::Screenshot { target, out, choice } => {
            screenshot::save(&options.client(target)?, &out, choice.monitor.as_deref()).await
        }
        Command::Monitors { target } => monitors::list(&options.client(target)?).await,
        Command::Send(args) => transfer::send(args, options).await,
        Command::Ls { target, paths, json } => manage::list(options.client(target)?, paths, json).await,
        Command::Mv { target, paths } => manage::rename(options.client(target)?, paths).await,
        Command::Rm {
            target,
            paths,
            recursive,
            yes,
        } => manage::remove(options.client(target)?, paths, recursive, yes).await,
        Command::Mkdir { target, paths } => manage::make_folders(options.client(target)?, paths).await,
        Command::Shell { target } => shell::shell(options.client_beside_input(target)?).await,
        Command::Exec(args) => shell::exec(args, options).await,
        Command::Hosts(command) => hosts::run(command),
        Command::Get {
            target,
            remote,
            dir,
            overwrite,
        } => transfer::get(options.client(target)?, remote, dir, overwrite).await,
        Command::Sync {
            target,
            folder,
            to,
            watch,
        } => transfer::sync(options.client(target)?, folder, to, watch).await,
        Command::Usb(command) => usb::run(command, options).await,
        Command::Forward { target, tunnel } => forward::run(options.client(target)?, tunnel).await,
        Command::Run(args) => plan::run(args, options).await,
        Command::Test(args) => plan::test(*args, options).await,
        Command::Tag(command) => tag::run(command),
        Command::Mcp {
            target,
            read_only,
            server,
        } => plan::serve_mcp(options.unattended_client(target)?, read_only, server).await,
        Command::Key => fleet::print_key(),
        Command::Fleet(command) => Box::pin(fleet::run(command, options)).await,
        Command::Login(args) => Box::pin(fleet::login(args, options)).await,
        Command::Logout => fleet::logout(),
        Command::Doctor { target } => doctor::run(&target, options).await,
        Command::Server { server } => server::run(server.as_deref()),
        Command::Discover => lan::discover().await,
        Command::Wake { mac, to } => lan::wake(mac, to),
        Command::Forget { target } => forget::run(options.client(target)?.target()),
    }
}
