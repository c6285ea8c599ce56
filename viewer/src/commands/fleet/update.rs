//! `farhand-viewer fleet update`: releases a package to more and more hosts, while they stay healthy.
//!
//! Each stage is a new version of the policy, and only the hosts' own signed reports let the next one begin. So the
//! server can neither start an update, nor pass a version that has been healthy on no host.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use farhand_cli::{Exit, Failure};
use farhand_fleet::{Change, Package, RolloutState, UpdateReport, UpdateState, names};
use farhand_protocol::{HostId, printable};
use farhand_system::ShutdownSignals;

use super::args::UpdateArgs;
use super::package;
use crate::fleet::{ListedHost, Member, failure};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How many hosts a message names.
const MAX_NAMED: usize = 5;

pub async fn run(member: &mut Member, args: UpdateArgs) -> Result<(), Failure> {
    let path = args.file.unwrap_or_default();
    let unreadable =
        |cause| Exit::Usage.because(format_args!("cannot read {} ({cause}); check the path", path.display()));
    let file = std::fs::read(&path).map_err(unreadable)?;
    let (package, bytes) = package::repack(&file).map_err(|reason| Exit::Usage.because(reason))?;

    let mut signals = ShutdownSignals::catch()?;
    let update = Update {
        package,
        bytes,
        tags: args.tag,
        stage_timeout: args.timeout,
        progress: &|line| drop(writeln!(io::stderr(), "{}", printable(&line))),
    };
    let summary = update.roll_out(member, signals.next()).await?;
    Ok(writeln!(io::stdout(), "{}", printable(&summary))?)
}

pub struct Update<'a> {
    pub package: Package,
    pub bytes: Vec<u8>,
    /// With none, every host is updated.
    pub tags: Vec<String>,
    pub stage_timeout: Duration,
    pub progress: &'a dyn Fn(String),
}

impl Update<'_> {
    /// Returns a summary. After a failure, or once `cancelled` is ready, the roll-out is stopped.
    pub async fn roll_out(
        mut self,
        member: &mut Member,
        cancelled: impl Future<Output = ()>,
    ) -> Result<String, Failure> {
        if self.tags.is_empty() {
            self.tags.push(names::EVERY_HOST.to_owned());
        }
        self.tags = names::parse_selection(&self.tags).map_err(|reason| Exit::Usage.because(reason))?;
        let (online, remark) = self.choose_hosts(member).await?;

        let start = Change::StartRollout {
            package: self.package.clone(),
            tags: self.tags.clone(),
        };
        (self.progress)(member.change(&start).await?);
        let id = member.fleet().policy.version;

        let result = tokio::select! {
            result = self.run_stages(member, id, &online) => result,
            () = cancelled => Err(Exit::Failed.because("it was cancelled")),
        };
        let state = if result.is_ok() {
            RolloutState::Done
        } else {
            RolloutState::Stopped
        };
        let last_host = None;
        let ended = member.change(&Change::AdvanceRollout { id, last_host, state }).await;

        match (result, ended) {
            (Ok(()), ended) => ended.map(|_| {
                format!(
                    "The package {} is on {}.{remark}",
                    self.package.version,
                    names::count(online.len(), "host")
                )
            }),
            (Err(cause), Ok(_)) => Err(Exit::Failed.because(format_args!("the roll-out has stopped: {cause}"))),
            (Err(cause), Err(_)) => Err(Exit::Failed.because(format_args!("no further stage begins: {cause}"))),
        }
    }

    /// Returns the hosts that the stages wait for, in the order of their IDs, and a remark on the others.
    async fn choose_hosts(&self, member: &mut Member) -> Result<(Vec<HostId>, String), Failure> {
        let inventory = member.list_hosts().await?;
        member.check_administrator()?;

        let selected = inventory
            .current()
            .filter(|it| names::selects(&self.tags, &it.host.tags));
        let is_suited = |it: &&ListedHost| it.report.as_ref().is_none_or(|it| it.system == self.package.system);
        let (suited, others): (Vec<_>, Vec<_>) = selected.partition(is_suited);
        let (online, offline): (Vec<_>, Vec<_>) =
            suited.into_iter().partition(|it| it.is_online && it.report.is_some());
        if online.is_empty() {
            return Err(Exit::Failed.because(format_args!(
                "no host for {} with those tags is online to try it; see `farhand-viewer fleet hosts`",
                self.package.system
            )));
        }

        let mut remark = String::new();
        if !offline.is_empty() {
            remark += &format!(
                " These are offline, and update when they return: {}.",
                name_some(&offline)
            );
        }
        if !others.is_empty() {
            remark += &format!(
                " These have another system, and stay as they are: {}.",
                name_some(&others)
            );
        }
        let mut ids: Vec<HostId> = online.iter().map(|listed| listed.host.identity.id).collect();
        ids.sort();
        Ok((ids, remark))
    }

    async fn run_stages(&self, member: &mut Member, id: u64, hosts: &[HostId]) -> Result<(), Failure> {
        (self.progress)(format!("Uploading {:.1} MB.", self.bytes.len() as f64 / 1e6));
        let mut connection = member.connect().await?;
        let uploaded = connection.upload(member.fleet().id, &self.package, &self.bytes).await;
        uploaded.map_err(failure)?;
        member.keep(connection);

        for (number, count) in (1..).zip(stage_sizes(hosts.len())) {
            (self.progress)(format!(
                "Stage {number}: {count} of {}.",
                names::count(hosts.len(), "host")
            ));
            let advance = Change::AdvanceRollout {
                id,
                last_host: Some(hosts[count - 1]),
                state: RolloutState::Running,
            };
            member.change(&advance).await?;
            self.wait_for_stage(member, id, &hosts[..count]).await?;
        }
        Ok(())
    }

    async fn wait_for_stage(&self, member: &mut Member, id: u64, hosts: &[HostId]) -> Result<(), Failure> {
        let began = Instant::now();
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let is_late = began.elapsed() > self.stage_timeout;
            let inventory = match member.list_hosts().await {
                Err(failure) if failure.exit() == Exit::Unreachable && !is_late => continue,
                inventory => inventory?,
            };
            let mut rollouts = member.fleet().policy.rollouts.iter();
            if !rollouts.any(|rollout| rollout.id == id && rollout.state == RolloutState::Running) {
                return Err(Exit::Failed.because("an administrator has stopped or replaced it"));
            }

            let is_selected = |it: &&ListedHost| names::selects(&self.tags, &it.host.tags);
            for listed in inventory.current().filter(is_selected) {
                if let Some(report) = progress_of(listed, id).filter(|it| it.state == UpdateState::Failed) {
                    let name = name_some(&[listed]);
                    return Err(Exit::Failed.because(format_args!("on {name}, {:.500}", report.detail)));
                }
            }

            // A host that the server leaves out has not been updated.
            let in_stage = inventory
                .current()
                .filter(|it| hosts.binary_search(&it.host.identity.id).is_ok());
            let is_done = |it: &&ListedHost| progress_of(it, id).is_some_and(|it| it.state == UpdateState::Done);
            let (done, waiting): (Vec<_>, Vec<_>) = in_stage.partition(is_done);
            if done.len() == hosts.len() {
                return Ok(());
            }
            if is_late {
                return Err(Exit::Failed.because(format_args!(
                    "no report has come in time from {} ({}); check them, or raise --timeout",
                    names::count(hosts.len() - done.len(), "host"),
                    name_some(&waiting)
                )));
            }
        }
    }
}

fn progress_of(listed: &ListedHost, rollout: u64) -> Option<&UpdateReport> {
    listed
        .report
        .as_ref()?
        .update
        .as_ref()
        .filter(|it| it.rollout == rollout)
}

/// One host, then a tenth, then half, and then all.
fn stage_sizes(hosts: usize) -> Vec<usize> {
    let mut sizes = vec![1, hosts.div_ceil(10), (hosts / 2).max(1), hosts];
    sizes.dedup();
    sizes
}

fn name_some(hosts: &[&ListedHost]) -> String {
    let name = |listed: &&ListedHost| format!("{} ({})", listed.host.name, listed.host.identity.id);
    let mut names: Vec<String> = hosts.iter().take(MAX_NAMED).map(name).collect();
    if hosts.len() > MAX_NAMED {
        names.push(format!("and {} more", hosts.len() - MAX_NAMED));
    }
    names.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_stage_is_one_host_and_the_last_is_all() {
        let sizes = [1, 2, 3, 25, 10_000].map(stage_sizes);
        assert_eq!(
            sizes,
            [&[1][..], &[1, 2], &[1, 3], &[1, 3, 12, 25], &[1, 1000, 5000, 10_000]]
        );
    }
}
