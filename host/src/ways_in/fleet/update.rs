//! Takes the updates that the fleet's policy releases to this host, and reports how each has ended.
//!
//! The host downloads a package and asks for its trial. Another process runs that: it starts the new version, waits until
//! that says that it is healthy, and writes a verdict. Whichever version then runs reports the verdict.

use std::path::Path;
use std::time::Duration;

use farhand_desktop::seat::updater;
use farhand_fleet::{Connection, Digest, Fleet, Package, Rollout, UpdateReport, UpdateState};
use farhand_protocol::rendezvous::{SignalUrl, random_token};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::{FleetLink, LinkState};
use crate::state::updates::{self, Attempt, Inbox, TrialRequest, Versions, attempt_store};

/// A new version is healthy once it has served, and been connected to the fleet's server, for this long.
const HEALTHY_AFTER: Duration = Duration::from_secs(10);
const VERDICT_TIMEOUT: Duration = Duration::from_secs(300);
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How often a download or an interrupted trial is tried.
const MAX_TRIES: u32 = 3;

/// Who runs a trial.
#[derive(Clone)]
pub enum Installer {
    /// This process does, once its host has stopped.
    OwnProcess(mpsc::UnboundedSender<TrialRequest>),
    /// The system service's updater does, as root.
    SystemUpdater,
    /// Nobody can: the host is part of another program.
    Embedded,
}

impl FleetLink {
    pub(super) async fn follow_rollouts(&self, nodes: &[SignalUrl], state: &LinkState) {
        let mut changes = self.access.changes();
        let stored = attempt_store(&self.home)
            .load()
            .inspect_err(|error| log::warn!("{error}"));
        let is_for_fleet = |attempt: &Attempt| self.member().is_ok_and(|member| member.fleet.id == attempt.fleet);
        let mut attempt = stored.ok().flatten().filter(is_for_fleet);
        state
            .update
            .send_replace(attempt.as_ref().map(|attempt| attempt.report.clone()));

        if let Some(attempt) = attempt.as_mut().filter(|it| it.report.state == UpdateState::Installing) {
            self.continue_after_start(attempt, state).await;
        }
        // The policy on the disk may release an update that has been stopped since.
        let _ = state
            .is_connected
            .subscribe()
            .wait_for(|&is_connected| is_connected)
            .await;

        loop {
            changes.mark_unchanged();
            // A change of tags must not take the host back to an earlier roll-out.
            let last_id = attempt.as_ref().map_or(0, |attempt| attempt.report.rollout);
            if let Some((fleet, rollout)) = self.released_rollout().filter(|(_, rollout)| rollout.id >= last_id) {
                attempt = attempt.filter(|attempt| attempt.report.rollout == rollout.id);
                let attempt = attempt.get_or_insert_with(|| new_attempt(fleet, &rollout));
                if attempt.report.state == UpdateState::Installing {
                    let result = self.install(attempt, &rollout.package, nodes, state).await;
                    self.finish(attempt, result, state);
                }
            }
            let _ = changes.changed().await;
        }
    }

    /// Gives the system service's updater a policy of new administrators, so that it stops trusting the former ones.
    pub(super) fn tell_updater_of(&self, fleet: &Fleet) {
        let inbox = Inbox::of(&self.home);
        if !matches!(self.installer, Installer::SystemUpdater) || inbox.request().exists() {
            return;
        }

        let request = TrialRequest {
            trial: String::new(),
            package: Digest::default(),
            bundle: fleet.bundle.clone(),
        };
        if let Err(error) = inbox.write(&inbox.request(), serde_json::json!(request).to_string().as_bytes()) {
            log::warn!("the updater has not been told of the fleet's new administrators: {error}");
        }
    }

    fn versions(&self) -> Versions {
        match self.installer {
            Installer::SystemUpdater => Versions::of_system(),
            _ => Versions::of_user(&self.home),
        }
    }

    fn released_rollout(&self) -> Option<(Digest, Rollout)> {
        let member = self.member().ok()?;
        let host = member.host()?;
        let rollout = member.fleet.rollout_for(&host, &farhand_fleet::system())?;
        let is_valid = farhand_fleet::time::now() < member.fleet.policy.expires;
        (is_valid && rollout.is_released_to(host.identity.id)).then(|| (member.fleet.id, rollout.clone()))
    }

    /// Goes on with the update that was under way when this process started. One that was interrupted stays unfinished.
    async fn continue_after_start(&self, attempt: &mut Attempt, state: &LinkState) {
        let versions = self.versions();
        let is_on_trial = versions.running() == Some(attempt.package) && self.verdict(attempt).is_none();
        if is_on_trial {
            wait_until_healthy(state).await;
            let inbox = Inbox::of(&self.home);
            if let Err(error) = inbox.write(&inbox.health(), attempt.trial.as_bytes()) {
                log::warn!("this version cannot say that it is healthy: {error}");
            }
            let result = self.wait_for_verdict(attempt).await;
            self.finish(attempt, result, state);
        } else if let Some(result) = self.verdict(attempt) {
            self.finish(attempt, result, state);
        }
    }

    fn verdict(&self, attempt: &Attempt) -> Option<Result<(), String>> {
        let verdict = self
            .versions()
            .verdict()
            .filter(|verdict| verdict.trial == attempt.trial)?;
        Some(verdict.failure.map_or(Ok(()), Err))
    }

    async fn wait_for_verdict(&self, attempt: &Attempt) -> Result<(), String> {
        let wait = async {
            loop {
                match self.verdict(attempt) {
                    Some(result) => return result,
                    None => sleep(POLL_INTERVAL).await,
                }
            }
        };
        let silent = || Err("the updater has not answered; see `journalctl -u farhand-update` on the host".to_owned());
        timeout(VERDICT_TIMEOUT, wait).await.unwrap_or_else(|_| silent())
    }

    /// If the trial starts, this process is stopped, and so this does not return.
    async fn install(
        &self,
        attempt: &mut Attempt,
        package: &Package,
        nodes: &[SignalUrl],
        state: &LinkState,
    ) -> Result<(), String> {
        if self.versions().running() == Some(package.digest) {
            return Ok(());
        }
        self.check_can_install()?;
        if attempt.tries >= MAX_TRIES {
            return Err(format!("the host has stopped during each of {MAX_TRIES} trials"));
        }

        log::info!("downloading version {:.40} for the fleet", package.version);
        state.update.send_replace(Some(attempt.report.clone()));
        let bytes = self.download(package, nodes, state).await?;

        self.access.check_for_changes().await;
        if self
            .released_rollout()
            .is_none_or(|(_, rollout)| rollout.id != attempt.report.rollout)
        {
            return Err("the roll-out was stopped during the download".to_owned());
        }

        attempt.trial = random_token();
        attempt.tries += 1;
        let request = TrialRequest {
            trial: attempt.trial.clone(),
            package: package.digest,
            bundle: self.member().map_err(|error| error.to_string())?.fleet.bundle.clone(),
        };
        self.request_trial(attempt, request, &bytes)
            .map_err(|error| format!("the update cannot be stored ({error}); check the host's free space"))?;
        self.wait_for_verdict(attempt).await
    }

    fn check_can_install(&self) -> Result<(), &'static str> {
        match self.installer {
            Installer::Embedded => Err("the host is part of another program; update that"),
            Installer::OwnProcess(_) if !std::env::current_exe().is_ok_and(|path| path.exists()) => {
                Err("the host's program has been replaced since it started; restart the host")
            }
            Installer::SystemUpdater if !Path::new(updater::PATH_UNIT).exists() => {
                Err("the system service has no updater; run `farhand-host service install --system` on the host again")
            }
            _ => Ok(()),
        }
    }

    fn request_trial(&self, attempt: &Attempt, request: TrialRequest, bytes: &[u8]) -> std::io::Result<()> {
        let inbox = Inbox::of(&self.home);
        inbox.write(&inbox.package(), bytes)?;
        let saved = attempt_store(&self.home).update(|_| attempt.clone());
        saved.map_err(std::io::Error::other)?;
        updates::back_up_stores(&self.home)?;

        match &self.installer {
            Installer::OwnProcess(requests) => requests.send(request).map_err(std::io::Error::other),
            _ => inbox.write(&inbox.request(), &serde_json::to_vec(&request)?),
        }
    }

    /// Downloads on a connection of its own, so that no new policy waits behind the package.
    async fn download(&self, package: &Package, nodes: &[SignalUrl], state: &LinkState) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        let mut next_part = 0;
        let mut failures = 0;
        while next_part < package.part_count() {
            let _ = state
                .is_connected
                .subscribe()
                .wait_for(|&is_connected| is_connected)
                .await;
            let download = async {
                let fleet = self.member()?.fleet.id;
                let mut connection = Connection::open(nodes, self.key.device_key()).await?;
                while next_part < package.part_count() {
                    let host = self.key.identity().id;
                    bytes.extend(connection.download_part(fleet, host, package.digest, next_part).await?);
                    next_part += 1;
                    failures = 0;
                }
                Ok::<_, farhand_fleet::Error>(())
            };

            if let Err(error) = download.await {
                failures += 1;
                if failures >= MAX_TRIES {
                    return Err(error.to_string());
                }
                sleep(Duration::from_secs(5)).await;
            }
        }

        if Digest::of(&bytes) != package.digest {
            return Err("the server has sent a package that no administrator has signed".to_owned());
        }
        Ok(bytes)
    }

    fn finish(&self, attempt: &mut Attempt, result: Result<(), String>, state: &LinkState) {
        let report = &mut attempt.report;
        (report.state, report.detail) = match result {
            Ok(()) => (UpdateState::Done, format!("version {} runs", farhand_fleet::VERSION)),
            Err(problem) => (UpdateState::Failed, format!("{problem:.500}")),
        };
        let outcome = if report.state == UpdateState::Done {
            "done"
        } else {
            "failed"
        };
        let summary = format!("{outcome}: {}", report.detail);
        log::info!("the fleet's update has ended, {summary}");
        self.audit.local_recorder().record("fleet_update", summary);

        state.update.send_replace(Some(report.clone()));
        if let Err(error) = attempt_store(&self.home).update(|_| attempt.clone()) {
            log::warn!("{error}");
        }
        let _ = std::fs::remove_file(Inbox::of(&self.home).package());
        if attempt.report.state == UpdateState::Done {
            updates::delete_backup(&self.home);
        }
    }
}

fn new_attempt(fleet: Digest, rollout: &Rollout) -> Attempt {
    Attempt {
        fleet,
        package: rollout.package.digest,
        report: UpdateReport {
            rollout: rollout.id,
            state: UpdateState::Installing,
            detail: String::new(),
        },
        trial: String::new(),
        tries: 0,
    }
}

async fn wait_until_healthy(state: &LinkState) {
    let mut is_connected = state.is_connected.subscribe();
    loop {
        let _ = is_connected.wait_for(|&is_connected| is_connected).await;
        if timeout(HEALTHY_AFTER, is_connected.changed()).await.is_err() {
            return;
        }
    }
}
