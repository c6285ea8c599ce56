//! What the commands that work on many hosts at once have in common.

use std::cell::Cell;
use std::collections::HashSet;

use farhand_cli::{Exit, Failure};
use farhand_client::Client;
use farhand_protocol::transport::Target;
use farhand_system::ShutdownSignals;
use futures_util::StreamExt;

use crate::connect::ConnectOptions;
use crate::{address_book, fleet, tags};

#[derive(clap::Args)]
pub struct Tagged {
    /// Do it on the hosts that have this tag, on this machine or in the fleet
    #[arg(long)]
    pub tag: Vec<String>,
    /// On how many hosts at a time
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=256))]
    pub parallel: u16,
}

pub struct Host {
    /// The target as the user wrote it.
    pub target: String,
    /// The host's name in the address book, or else the same.
    pub name: String,
    pub client: Client,
}

pub fn parse_target(text: &str) -> Result<Target, Failure> {
    address_book::parse_target(text).map_err(|reason| Exit::Usage.because(reason))
}

impl Tagged {
    /// Makes a client for each host that is named or tagged. One that is both gets only one.
    pub fn hosts(&self, targets: Vec<String>, options: &ConnectOptions) -> Result<Vec<Host>, Failure> {
        // Each is a target as it is written, and the name that the fleet has for it.
        let mut targets: Vec<_> = targets.into_iter().map(|written| (written, None)).collect();
        for tag in &self.tag {
            let of_fleet = fleet::hosts_with_tag(tag);
            let own = match tags::hosts_with(tag) {
                Err(failure) if failure.exit() == Exit::Usage && !of_fleet.is_empty() => Vec::new(),
                Err(failure) if failure.exit() == Exit::Usage && fleet::is_member() => {
                    return Err(Exit::Usage.because(format_args!(
                        "this device may reach no host that has the tag `{tag}`; see `farhand-viewer fleet hosts`"
                    )));
                }
                own => own?,
            };
            targets.extend(own.into_iter().map(|written| (written, None)));
            targets.extend(
                of_fleet
                    .into_iter()
                    .map(|it| (it.identity.id.to_string(), Some(it.name))),
            );
        }

        let mut hosts = Vec::new();
        let mut locations = HashSet::new();
        for (written, fleet_name) in targets {
            let target = parse_target(&written)?;
            if locations.insert(target.location()) {
                let name = address_book::name_of(&target).or(fleet_name);
                hosts.push(Host {
                    name: name.unwrap_or_else(|| written.clone()),
                    target: written,
                    client: options.unattended_client(target)?,
                });
            }
        }
        Ok(hosts)
    }

    /// Like [`Self::on_each`], but begins no further host once the user has interrupted it.
    pub async fn on_each_until_interrupted<T>(
        &self,
        hosts: Vec<Host>,
        work: impl AsyncFn(Host) -> T,
    ) -> Result<Vec<T>, Failure> {
        let mut signals = ShutdownSignals::catch()?;
        let is_interrupted = Cell::new(false);
        let unless_interrupted = async |host: Host| {
            if is_interrupted.get() {
                log::warn!("{} was not begun", host.name);
                return None;
            }
            Some(work(host).await)
        };

        let mut running = Box::pin(self.on_each(hosts, unless_interrupted));
        let results = loop {
            tokio::select! {
                biased;
                () = signals.next() => is_interrupted.set(true),
                results = &mut running => break results,
            }
        };
        let all: Option<_> = results.into_iter().collect();
        all.ok_or_else(|| Exit::Failed.because("it was cancelled before all hosts were begun"))
    }

    /// Does `work` on each host, and returns the results in the order of the hosts.
    pub async fn on_each<T>(&self, hosts: Vec<Host>, work: impl AsyncFn(Host) -> T) -> Vec<T> {
        let running = futures_util::stream::iter(hosts.into_iter().enumerate())
            .map(async |(index, host)| (index, work(host).await))
            .buffer_unordered(self.parallel.into());

        let mut numbered: Vec<_> = running.collect().await;
        numbered.sort_by_key(|(index, _)| *index);
        numbered.into_iter().map(|(_, result)| result).collect()
    }
}

/// One word for how it went on a host. `exit` is the status that this host alone would give, or `None` for success.
pub fn label(exit: Option<Exit>) -> &'static str {
    match exit {
        None => "ok",
        Some(Exit::Failed) => "failed",
        Some(Exit::Usage) => "invalid",
        Some(Exit::Refused) => "refused",
        Some(Exit::Unreachable) => "unreachable",
    }
}

/// Fails unless `subject`, as in "the plan", has succeeded on every host.
pub fn check_all_succeeded(subject: &str, exits: impl Iterator<Item = Option<Exit>>) -> Result<(), Failure> {
    let exits: Vec<_> = exits.collect();
    let failures: Vec<Exit> = exits.iter().flatten().copied().collect();
    let Some(&first) = failures.first() else { return Ok(()) };

    // Any status but "failed" promises that nothing has run, so it is used only if every host has it.
    let is_unanimous = exits.iter().all(|&exit| exit == Some(first));
    let exit = if is_unanimous { first } else { Exit::Failed };
    Err(exit.because(format_args!(
        "{subject} did not succeed on {} of {} hosts",
        failures.len(),
        exits.len()
    )))
}
