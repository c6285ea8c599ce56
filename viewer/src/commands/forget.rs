//! `farhand-viewer forget`: removes a host's pinned key, or an AutoControl host's pinned certificate.

use farhand_cli::{Exit, Failure};
use farhand_client::KnownHosts;
use farhand_protocol::transport::Target;
use farhand_system::Home;

pub fn run(target: &Target) -> Result<(), Failure> {
    let known_hosts = KnownHosts::of(Home::find()?);
    if known_hosts.forget(target)? {
        return Ok(());
    }

    let cause = if target.is_autocontrol() {
        format!("no certificate is pinned for {}", target.address())
    } else {
        format!("no key is pinned for {}", target.location())
    };
    Err(Exit::Failed.because(format_args!("{cause}; check how it is written")))
}
