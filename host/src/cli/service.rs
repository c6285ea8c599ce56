//! `farhand-host service`: has the system start the host.

use std::env;
use std::time::Duration;

use clap::Parser;
use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Launch, Service};

use crate::settings::{ServeArgs, Settings};
use crate::{failed, print};

/// A host that cannot start has ended by then.
const TRIAL: Duration = Duration::from_secs(2);

#[derive(clap::Subcommand)]
pub enum ServiceCommand {
    /// Start the host now and at each login; with --virtual, at each boot. FARHAND_TOKEN and its like are kept for it
    Install {
        /// For a machine with no screen: serve a virtual desktop of this size. This needs root
        #[arg(long = "virtual", value_name = "WxH")]
        virtual_size: Option<String>,
        /// The account that the virtual desktop belongs to [default: who ran sudo]
        #[arg(long, value_name = "NAME", requires = "virtual_size")]
        user: Option<String>,
        /// Flags for `serve`, after `--`; config.toml is read too
        #[arg(last = true)]
        flags: Vec<String>,
    },
    /// Start the service that is installed, unless it is running
    Start,
    /// Stop the service and remove it; the host's ID, settings and log stay
    Uninstall,
    /// Tell whether the service is installed and running
    Status,
}

#[derive(Parser)]
#[command(name = "farhand-host serve", no_binary_name = true)]
struct Serve {
    #[command(flatten)]
    args: ServeArgs,
}

pub fn execute(command: ServiceCommand) -> Result<(), Failure> {
    match command {
        ServiceCommand::Install {
            virtual_size,
            user,
            flags,
        } => install(virtual_size, user, flags),
        ServiceCommand::Start => Ok(installed()?.start()?),
        ServiceCommand::Uninstall => {
            let service = installed()?;
            service.uninstall()?;
            print(format_args!("Removed:    {}\n", service.path().display()))
        }
        ServiceCommand::Status => status(&installed()?),
    }
}

/// The user's own comes first.
fn installed() -> Result<Service, Failure> {
    let found = Service::of_user()
        .into_iter()
        .chain([Service::of_machine()])
        .find(Service::is_installed);
    found.ok_or_else(|| failed("no service is installed; run `farhand-host service install`"))
}

fn install(virtual_size: Option<String>, user: Option<String>, flags: Vec<String>) -> Result<(), Failure> {
    let mut launch = Launch::default();
    let service = if virtual_size.is_some() {
        let unnamed = || Exit::Usage.because("name the account that viewers are to work as, with --user");
        launch.account = Some(user.or(env::var("SUDO_USER").ok()).ok_or_else(unnamed)?);
        Service::of_machine()
    } else {
        Service::of_user()?
    };

    let flags: Vec<String> = virtual_size
        .map(|size| format!("--virtual={size}"))
        .into_iter()
        .chain(flags)
        .collect();
    let Serve { args } = Serve::try_parse_from(&flags).unwrap_or_else(|error| error.exit());

    // Another account's settings are not ours to read.
    if launch.account.is_none() || env::var_os("FARHAND_HOME").is_some() {
        Settings::load(args, &Home::find()?)?;
    }

    let text = |path: std::path::PathBuf| {
        path.into_os_string()
            .into_string()
            .map_err(|path| failed(format_args!("{path:?} is not UTF-8; rename it")))
    };
    launch.words = [text(env::current_exe()?)?, "serve".to_owned()]
        .into_iter()
        .chain(flags)
        .collect();

    for (name, value) in env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(Some(value))) {
        if name.starts_with("FARHAND_") && !value.is_empty() {
            let value = if name == "FARHAND_HOME" {
                std::path::absolute(value)?
            } else {
                value.into()
            };
            let not_text = |_| Exit::Usage.because(format_args!("{name} is not UTF-8; set it anew"));
            launch
                .variables
                .push((name.clone(), value.into_os_string().into_string().map_err(not_text)?));
        }
    }

    service.install(&launch)?;

    let kept: Vec<&str> = launch.variables.iter().map(|(name, _)| name.as_str()).collect();
    print(format_args!(
        "Kept:       {}\n",
        if kept.is_empty() {
            "no variables".to_owned()
        } else {
            kept.join(", ")
        }
    ))?;

    std::thread::sleep(TRIAL);
    status(&service)
}

fn status(service: &Service) -> Result<(), Failure> {
    let log = service.log_command();
    print(format_args!(
        "Unit:       {}\nLog:        {log}\n",
        service.path().display()
    ))?;

    let stopped = || {
        failed(format_args!(
            "the service is installed but not running; `{log}` tells why"
        ))
    };
    print(format_args!(
        "Running:    as process {}\n",
        service.process()?.ok_or_else(stopped)?
    ))
}
