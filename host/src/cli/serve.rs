//! `farhand-host serve`: runs a host until a signal tells it to stop.

use farhand_cli::Failure;
use farhand_protocol::HostKey;
use farhand_system::{Home, ShutdownSignals};
use tokio::runtime::Runtime;

use super::host::Host;
use super::serve_args::ServeArgs;
use crate::state::host_key;
use crate::state::settings::Settings;

pub fn execute(args: ServeArgs, home: &Home, runtime: &Runtime) -> Result<(), Failure> {
    let settings = args.into_settings(home)?;
    let key = host_key(home)?;
    farhand_desktop::with_main_loop(|| runtime.block_on(serve(settings, key, home)))
}

async fn serve(settings: Settings, key: HostKey, home: &Home) -> Result<(), Failure> {
    let mut signals = ShutdownSignals::catch()?;

    // Starting can take long, as the desktop may ask its user for consent.
    let host = tokio::select! {
        host = Host::start_with(settings, key, home) => host?,
        () = signals.next() => return Ok(()),
    };
    host.run_until(signals.next()).await
}
