//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

use super::{IceServers, SignalError, SignalUrl, fetch_ice_servers, random_token};
use crate::HostId;

/// The old name of [`fetch_ice_servers`].
#[deprecated(note = "use `fetch_ice_servers`")]
pub async fn ring(url: &SignalUrl, id: HostId) -> Result<IceServers, SignalError> {
    fetch_ice_servers(url, id).await
}

/// The old name of [`random_token`].
#[deprecated(note = "use `random_token`")]
pub fn random_word() -> String {
    random_token()
}
