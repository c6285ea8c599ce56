//! `farhand-host doctor`.

use farhand_actions::terminal::{Failure, table};
use farhand_desktop::{Audio, Door, Error, Home, VirtualDesktop};

use super::network::Holder;
use super::{Check, Finding, Setup, Testimony, machine, network, storage, to_json};
use crate::orders::{self, Order};
use crate::settings::{ServeArgs, Settings};
use crate::{failed, print};

/// It takes a whole command line of `serve`, but only these flags make a difference.
const SHOWN: [&str; 5] = ["json", "signal", "allow", "files_root", "virtual_size"];

#[derive(clap::Args)]
#[command(mut_args = |flag: clap::Arg| { let is_idle = !SHOWN.contains(&flag.get_id().as_str()); flag.hide(is_idle) })]
pub struct DoctorArgs {
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    serve: ServeArgs,
}

/// Flags and the environment beat what the running host uses, which beats `config.toml`.
pub async fn execute(args: DoctorArgs, home: &Home) -> Result<(), Failure> {
    // A `config.toml` that cannot be read is one of the findings.
    let without_config = Home::at(home.file("unconfigured"));
    let source = if Settings::load(ServeArgs::default(), home).is_ok() {
        home
    } else {
        &without_config
    };
    let configured = Setup::of(&Settings::load(ServeArgs::default(), source)?);
    let given = Settings::load(args.serve, source)?;
    let is_running = Door::knock(home).await.is_ok();
    let testimony = orders::ask(home, Order::Diagnose).await.ok();
    let (running, its_machine) = testimony.map(|Testimony { setup, machine }| (setup, machine)).unzip();
    let setup = Setup::of(&given).or_else(running.as_ref().unwrap_or(&configured), &configured);
    let holder = |node: &String| match &running {
        _ if !is_running => Holder::Nobody,
        Some(running) if !running.signal.contains(node) => Holder::Perhaps,
        _ => Holder::Ours,
    };
    let (machine, network) = tokio::join!(
        machine(given.virtual_size, &setup, its_machine),
        network::check(&setup.signal, home, holder)
    );
    let checks: Vec<Check> = machine
        .into_iter()
        .chain(network)
        .chain(storage::check(home, &setup))
        .collect();
    print(if args.json {
        format!("{:#}\n", to_json(&checks))
    } else {
        show(&checks)
    })?;

    let failures: Vec<&str> = checks
        .iter()
        .filter(|check| !check.ok)
        .map(|check| check.name.as_str())
        .collect();
    if failures.is_empty() {
        Ok(())
    } else {
        Err(failed(format_args!("these need mending: {}", failures.join(", "))))
    }
}

impl Setup {
    /// With the values of `other` in place of those that are just as `configured`.
    fn or_else(self, other: &Self, configured: &Self) -> Self {
        fn pick<T: PartialEq + Clone>(given: T, other: &T, configured: &T) -> T {
            if given == *configured { other.clone() } else { given }
        }

        Self {
            permissions: pick(self.permissions, &other.permissions, &configured.permissions),
            signal: pick(self.signal, &other.signal, &configured.signal),
            files_root: pick(self.files_root, &other.files_root, &configured.files_root),
        }
    }
}

async fn machine(virtual_size: Option<(u16, u16)>, setup: &Setup, running: Option<[Check; 3]>) -> [Check; 3] {
    let own = virtual_size.map(|(width, height)| VirtualDesktop::start(width, height));
    let desktop = own
        .iter()
        .flatten()
        .next()
        .map_or_else(farhand_desktop::current, VirtualDesktop::desktop);
    let mut checks = machine::check(desktop, Audio::default(), setup.permissions).await;
    let lacks_display = checks[0].status == "skipped" || checks[0].detail == Error::NoDisplay.to_string();
    match (own, running) {
        (Some(Err(why)), _) => {
            checks[0] = Finding::Fails(why.to_string()).named("display", "install Xvfb");
            checks[1] = Finding::Skipped("not tried, as there is no display".to_owned()).named("input", "");
        }
        (None, Some(running)) if lacks_display => checks = running,
        _ => {}
    }
    checks
}

fn show(checks: &[Check]) -> String {
    let rows = |Check {
                    status,
                    name,
                    detail,
                    remedy,
                    ..
                }: &Check| {
        let found = remedy
            .as_ref()
            .and_then(|remedy| detail.strip_suffix(&format!("; {remedy}")))
            .unwrap_or(detail);
        let remedy = remedy
            .as_ref()
            .map(|remedy| [String::new(), String::new(), format!("-> {remedy}")]);
        [[status.clone(), name.clone(), found.to_owned()]]
            .into_iter()
            .chain(remedy)
    };

    table(&checks.iter().flat_map(rows).collect::<Vec<_>>())
}
