//! `farhand-host serve`: runs a host until a signal tells it to stop, or its fleet updates it.

use farhand_cli::Failure;
use farhand_protocol::HostKey;
use farhand_system::{Home, ShutdownSignals};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use super::host::Host;
use super::serve_args::ServeArgs;
use super::update;
use crate::state::host_key;
use crate::state::settings::Settings;
use crate::ways_in::fleet::Installer;

pub fn execute(args: ServeArgs, home: &Home, runtime: &Runtime) -> Result<(), Failure> {
    update::undo_failed_trial(home);
    let settings = args.into_settings(home)?;
    let key = host_key(home)?;
    farhand_desktop::with_main_loop(|| runtime.block_on(serve(settings, key, home)))
}

async fn serve(settings: Settings, key: HostKey, home: &Home) -> Result<(), Failure> {
    let mut signals = ShutdownSignals::catch()?;

    // Starting can take long, as the desktop may ask its user for consent.
    let mut host = tokio::select! {
        host = Host::start_with(settings, key, home) => host?,
        () = signals.next() => return Ok(()),
    };

    let (request_sender, mut requests) = mpsc::unbounded_channel();
    if !matches!(host.installer, Installer::SystemUpdater) {
        host.installer = Installer::OwnProcess(request_sender);
    }
    let mut trial = None;
    let stopped = async {
        tokio::select! {
            () = signals.next() => {}
            Some(request) = requests.recv() => trial = Some(request),
        }
    };
    host.run_until(stopped).await?;

    match trial {
        Some(request) => update::try_in_own_process(&request, home, signals.next()).await,
        None => Ok(()),
    }
}
