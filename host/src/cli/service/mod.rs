//! `farhand-host service`: has the system start the host, at login or at boot.

mod variables;

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use farhand_cli::Failure;
use farhand_desktop::{Service, ServiceConfig};
use farhand_fleet::Link;
use farhand_system::{Home, Program};

use super::join;
use super::output::print;
use super::serve_args::ServeArgs;
use crate::support::{bad_usage, failed};

/// A host that cannot start has exited within this time.
const STARTUP_TIME: Duration = Duration::from_secs(2);

#[derive(clap::Subcommand)]
pub enum ServiceCommand {
    /// Start the host now and at each login; with --system or --virtual, at each boot. FARHAND_TOKEN and its like are kept for it
    Install {
        /// Show whatever is on this machine's screen, the login screen too. This needs root, or an administrator
        #[arg(long, conflicts_with = "virtual_size")]
        system: bool,
        /// For a machine with no screen: serve a virtual desktop of this size, or one that follows the viewer. This needs root
        #[arg(long = "virtual", value_name = "WxH|auto")]
        virtual_size: Option<String>,
        /// The account that the virtual desktop belongs to [default: who ran sudo]
        #[arg(long, value_name = "NAME", requires = "virtual_size")]
        user: Option<String>,
        /// Also keep the variables in this file, which has lines such as FARHAND_TOKEN=…
        #[arg(long, value_name = "FILE")]
        variables: Option<PathBuf>,
        /// Flags for `serve`, after `--`; config.toml is read too
        #[arg(last = true)]
        flags: Vec<String>,
    },
    /// Start the service that is installed, unless it is running
    Start,
    /// Stop the service if it is running, and start it
    Restart,
    /// Stop the service and remove it; the host's ID, settings and log stay
    Uninstall,
    /// Tell whether the service is installed and running
    Status,
}

pub fn execute(command: ServiceCommand) -> Result<(), Failure> {
    match command {
        ServiceCommand::Install {
            system,
            virtual_size,
            user,
            variables,
            flags,
        } => {
            let mut config = ServiceConfig::default();
            config.variables = variables::collect(variables.as_deref())?;
            let join = take_invitation(&mut config, virtual_size.is_some())?;
            if system {
                install_for_seat(config, flags)?;
            } else {
                install_for_user(config, virtual_size, user, flags)?;
            }
            join.map_or(Ok(()), run_join)
        }
        ServiceCommand::Start => Ok(installed()?.start()?),
        ServiceCommand::Restart => {
            let service = installed()?;
            service.restart()?;
            std::thread::sleep(STARTUP_TIME);
            status(&service)
        }
        ServiceCommand::Uninstall => {
            let service = installed()?;
            service.uninstall()?;
            print(format_args!("Removed:    {}\n", service.path().display()))
        }
        ServiceCommand::Status => status(&installed()?),
    }
}

/// Returns the command that joins a fleet, if the variables have an invitation. The service does not keep the link,
/// because whoever stole the host could enrol others with it.
fn take_invitation(config: &mut ServiceConfig, is_virtual: bool) -> Result<Option<Command>, Failure> {
    let Some(index) = config.variables.iter().position(|(name, _)| name == join::VARIABLE) else {
        return Ok(None);
    };
    if is_virtual {
        return Err(bad_usage(
            "a virtual desktop's host joins as its own account; unset FARHAND_JOIN, and run `farhand-host join` as that",
        ));
    }

    let mut command = Program::itself();
    command.arg("join").envs(config.variables.clone());
    let (_, link) = config.variables.remove(index);
    link.parse::<Link>().map_err(bad_usage)?;
    Ok(Some(command))
}

fn run_join(mut command: Command) -> Result<(), Failure> {
    if command.status()?.success() {
        return Ok(());
    }
    Err(failed(
        "the service runs, but is in no fleet; mend the above, and run `farhand-host join LINK`",
    ))
}

/// Finds the installed service. The user's own comes before the machine's.
fn installed() -> Result<Service, Failure> {
    if let Ok(service) = Service::of_user()
        && service.is_installed()
    {
        return Ok(service);
    }

    let service = Service::of_machine();
    if !service.is_installed() {
        return Err(failed("no service is installed; run `farhand-host service install`"));
    }
    Ok(service)
}

/// The home folder that the service's variables name, if any.
fn own_home(config: &ServiceConfig) -> Option<Home> {
    let (_, folder) = config.variables.iter().find(|(name, _)| name == "FARHAND_HOME")?;
    Some(Home::at(folder.into()))
}

fn install_for_seat(mut config: ServiceConfig, mut flags: Vec<String>) -> Result<(), Failure> {
    if own_home(&config).is_some() {
        return Err(bad_usage(
            "the system service has a home folder of its own; unset FARHAND_HOME",
        ));
    }

    // The flags are checked now, against settings that are empty.
    flags.insert(0, "--system".to_owned());
    let empty = tempfile::tempdir()?;
    let args = ServeArgs::parse_flags(&flags).unwrap_or_else(|error| error.exit());
    args.into_settings(&Home::at(empty.path().into()))?;

    config.shows_seat = true;
    install(&Service::of_machine(), config, flags)
}

fn install_for_user(
    mut config: ServiceConfig,
    virtual_size: Option<String>,
    user: Option<String>,
    mut flags: Vec<String>,
) -> Result<(), Failure> {
    let service = if let Some(size) = virtual_size {
        let Some(account) = user.or(env::var("SUDO_USER").ok()) else {
            return Err(bad_usage("name the account that viewers are to work as, with --user"));
        };
        config.account = Some(account);
        flags.insert(0, format!("--virtual={size}"));
        Service::of_machine()
    } else {
        Service::of_user()?
    };

    // The flags and settings are checked now. But another account's settings are not this user's to read.
    let args = ServeArgs::parse_flags(&flags).unwrap_or_else(|error| error.exit());
    if let Some(home) = own_home(&config) {
        args.into_settings(&home)?;
    } else if config.account.is_none() {
        args.into_settings(&Home::find()?)?;
    }

    install(&service, config, flags)
}

fn install(service: &Service, mut config: ServiceConfig, flags: Vec<String>) -> Result<(), Failure> {
    config.words = vec![program_path()?, "serve".to_owned()];
    config.words.extend(flags);
    service.install(&config)?;

    let names: Vec<&str> = config.variables.iter().map(|(name, _)| name.as_str()).collect();
    let kept = if names.is_empty() {
        "no variables".to_owned()
    } else {
        names.join(", ")
    };
    print(format_args!("Kept:       {kept}\n"))?;

    std::thread::sleep(STARTUP_TIME);
    status(service)
}

fn program_path() -> Result<String, Failure> {
    let path = env::current_exe()?.into_os_string().into_string();
    path.map_err(|path| failed(format_args!("{path:?} is not UTF-8; rename it")))
}

fn status(service: &Service) -> Result<(), Failure> {
    let log = service.log_command();
    print(format_args!("Unit:       {}\n", service.path().display()))?;
    print(format_args!("Log:        {log}\n"))?;

    match service.process()? {
        Some(process) => print(format_args!("Running:    as process {process}\n")),
        None => Err(failed(format_args!(
            "the service is installed but not running; `{log}` tells why"
        ))),
    }
}
