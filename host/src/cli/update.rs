//! Runs the trial of a fleet's update, and passes each later start on to the version that has been kept.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use farhand_cli::Failure;
use farhand_desktop::Service;
use farhand_desktop::seat::updater;
use farhand_fleet::{Digest, Fleet, Package, Pin, Rollout, RolloutState, time};
use farhand_system::{Home, Successor};

use crate::state::updates::{self, Inbox, TrialRequest, Verdict, Versions, attempt_store};
use crate::support::failed;

/// How long a new version has to become healthy.
const TRIAL_TIMEOUT: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const MAX_REQUEST_BYTES: u64 = 2 << 20;

/// Turns this process into the updated program, if there is one. It returns if this one is to run.
pub fn pass_on_start() {
    // A service must name the installed program, so that is the one which installs it.
    if std::env::args_os().nth(1).is_some_and(|first| first == "service") {
        return;
    }

    // Root must not run what another account has put in its own home, whatever FARHAND_HOME says.
    let is_own = |program: &PathBuf| program.ancestors().take(4).all(Successor::is_own);
    let of_user = || Versions::of_user(&Home::find().ok()?).successor().filter(is_own);
    if let Some(program) = of_user().or_else(|| Versions::of_system().successor()) {
        let error = Successor::replace_process(&program);
        eprintln!(
            "farhand-host: the installed version runs, as {} cannot ({error})",
            program.display()
        );
    }
}

/// Unless this is the version that was last on trial, brings back the stores which that one has migrated.
pub fn undo_failed_trial(home: &Home) {
    let attempt = attempt_store(home).load().ok().flatten();
    let is_new_version = attempt.is_some_and(|attempt| Versions::of_user(home).running() == Some(attempt.package));
    if !is_new_version && let Err(error) = updates::restore_migrated_stores(home) {
        log::warn!("the stores from before the update have not been brought back: {error}");
    }
}

/// Runs the new version as a child, and then turns this process into whichever version is to stay.
pub async fn try_in_own_process(
    request: &TrialRequest,
    home: &Home,
    stopped: impl Future<Output = ()>,
) -> Result<(), Failure> {
    let versions = Versions::of_user(home);
    let inbox = Inbox::of(home);
    let trial = async {
        // The tasks of the host that has stopped close their sockets meanwhile.
        tokio::time::sleep(POLL_INTERVAL).await;
        unpack(request, &inbox, &versions)?;

        let program = versions.program(request.package);
        let mut host = Successor::start(&program).map_err(|error| format!("the new version cannot start ({error})"))?;
        let has_failed = || {
            host.status()
                .map(|status| format!("the new version has stopped ({status})"))
        };
        wait_until_healthy(request, &inbox, has_failed).await
    };

    let result = tokio::select! {
        result = trial => result,
        () = stopped => return Ok(()),
    };
    if let Err(error) = conclude(request, &versions, result) {
        log::warn!("the trial's verdict cannot be stored: {error}");
    }

    let installed = versions.installed_path().map_or_else(std::env::current_exe, Ok)?;
    let error = Successor::replace_process(&installed);
    Err(failed(format_args!(
        "the host cannot start again ({error}); start it yourself"
    )))
}

/// The system service's updater. It runs as root, so it believes nothing that the network process has written.
pub async fn run_system_updater() -> Result<(), Failure> {
    let inbox = Inbox(updater::INBOX.into());
    let request = read_file(&inbox.request(), MAX_REQUEST_BYTES);
    fs::remove_file(inbox.request())?;
    let request: TrialRequest = serde_json::from_slice(&request?)?;

    let fleet = accept_policy(&request);
    if request.trial.is_empty() {
        return fleet.map(drop).map_err(failed);
    }

    let versions = Versions::of_system();
    let is_signed = fleet.and_then(|fleet| check_released(&fleet, request.package));
    if let Err(problem) = is_signed.and_then(|()| unpack(&request, &inbox, &versions)) {
        return Ok(conclude(&request, &versions, Err(problem))?);
    }

    let service = Service::of_machine();
    versions.put_on_trial(Some(request.package))?;
    let result = match service.restart().and_then(|()| service.process()) {
        Ok(process) => {
            let has_restarted = || process.is_none() || service.process().is_ok_and(|now| now != process);
            let has_failed = || has_restarted().then(|| "the new version has stopped".to_owned());
            wait_until_healthy(&request, &inbox, has_failed).await
        }
        Err(error) => Err(error.to_string()),
    };

    let is_healthy = result.is_ok();
    let concluded = conclude(&request, &versions, result);
    versions.put_on_trial(None)?;
    if !is_healthy || concluded.is_err() {
        service.restart()?;
    }
    Ok(concluded?)
}

fn trust_folder() -> PathBuf {
    Path::new(updater::FOLDER).join("fleets")
}

/// The file with the [`Pin`] that `join` has given root. It is empty if no join has succeeded.
fn pin_path(fleet: Digest) -> PathBuf {
    trust_folder().join(format!("{fleet}.pin"))
}

/// Whether root runs this on a machine that has the updater.
fn may_instruct_updater() -> bool {
    File::options().append(true).open(updater::PATH_UNIT).is_ok()
}

/// Lets the updater install what a fleet's administrators sign, once the host has joined that fleet.
///
/// `join` gives up root before it talks to the server. So it opens root's file first, and writes it afterwards.
pub struct PendingTrust {
    file: File,
    pin: Pin,
}

impl PendingTrust {
    pub fn open(pin: Pin) -> io::Result<Option<Self>> {
        if !may_instruct_updater() {
            return Ok(None);
        }

        fs::create_dir_all(trust_folder())?;
        let file = File::options().append(true).create(true).open(pin_path(pin.fleet))?;
        Ok(Some(Self { file, pin }))
    }

    pub fn confirm(self) -> io::Result<()> {
        self.file.set_len(0)?;
        serde_json::to_writer(&self.file, &self.pin)?;
        self.file.sync_all()
    }
}

/// Has the updater trust no fleet any more.
pub fn end_trust() -> io::Result<()> {
    if may_instruct_updater() && trust_folder().exists() {
        fs::remove_dir_all(trust_folder())?;
    }
    Ok(())
}

/// Verifies the request's policy against what root knows, and remembers it.
fn accept_policy(request: &TrialRequest) -> Result<Fleet, String> {
    let fleet = Fleet::try_from(request.bundle.clone()).map_err(|error| error.to_string())?;
    let pin = fs::read(pin_path(fleet.id))
        .ok()
        .and_then(|bytes| serde_json::from_slice::<Pin>(&bytes).ok());
    let pin = pin.ok_or("the updater does not know this fleet; run `farhand-host join` as root on the host")?;

    let store = Home::at(trust_folder()).store::<Fleet>(&format!("{}.json", fleet.id), 1);
    let follows = match store.load().map_err(|error| error.to_string())? {
        Some(known) => fleet.check_follows(&known),
        None => fleet.check_pin(pin),
    };
    follows.map_err(|error| error.to_string())?;
    store.update(|_| fleet).map_err(|error| error.to_string())
}

fn check_released(fleet: &Fleet, package: Digest) -> Result<(), String> {
    let has_package = |rollout: &Rollout| rollout.package.digest == package && rollout.state != RolloutState::Stopped;
    if time::now() >= fleet.policy.expires || !fleet.policy.rollouts.iter().any(has_package) {
        return Err("no current policy names the package".to_owned());
    }
    Ok(())
}

fn unpack(request: &TrialRequest, inbox: &Inbox, versions: &Versions) -> Result<(), String> {
    let unpacked = read_file(&inbox.package(), Package::MAX_BYTES).and_then(|bytes| {
        if Digest::of(&bytes) != request.package {
            return Err(io::Error::other("it is not the one that was signed"));
        }
        versions.unpack(request.package, &bytes)
    });
    unpacked.map_err(|error| format!("the package cannot be unpacked ({error})"))
}

async fn wait_until_healthy(
    request: &TrialRequest,
    inbox: &Inbox,
    mut has_failed: impl FnMut() -> Option<String>,
) -> Result<(), String> {
    let deadline = Instant::now() + TRIAL_TIMEOUT;
    while Instant::now() < deadline {
        tokio::time::sleep(POLL_INTERVAL).await;
        if let Some(problem) = has_failed() {
            return Err(problem);
        }
        if read_file(&inbox.health(), 100).is_ok_and(|name| name == request.trial.as_bytes()) {
            return Ok(());
        }
    }
    Err(format!(
        "the new version has not been healthy within {} s",
        TRIAL_TIMEOUT.as_secs()
    ))
}

fn conclude(request: &TrialRequest, versions: &Versions, result: Result<(), String>) -> io::Result<()> {
    let failure = result
        .err()
        .map(|problem| format!("{problem}, so the host has gone back"));
    match &failure {
        Some(failure) => log::warn!("{failure}"),
        None => log::info!("the new version is healthy, and stays"),
    }

    let trial = format!("{:.100}", request.trial);
    versions.conclude(request.package, Verdict { trial, failure })
}

/// Reads up to `limit` bytes of a file that is no link and no pipe.
fn read_file(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    if !path.symlink_metadata()?.is_file() {
        return Err(io::Error::other(format!("{} is no file", path.display())));
    }

    let mut bytes = Vec::new();
    File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}
