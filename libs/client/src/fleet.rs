//! What a client needs to know of its device's fleet.

use std::pin::Pin;

use farhand_protocol::HostIdentity;

/// Tells a client which hosts are in the fleet of its device. It is for Farhand's own programs.
#[doc(hidden)]
pub trait FleetHosts: Send + Sync {
    /// Looks up the identity that a host claims. `says_it_is_in_fleet` is the host's own word.
    fn look_up(
        &self,
        host: HostIdentity,
        says_it_is_in_fleet: bool,
    ) -> Pin<Box<dyn Future<Output = FleetLookup> + Send + '_>>;
}

/// What the fleet knows of a host.
#[doc(hidden)]
#[derive(Clone)]
pub enum FleetLookup {
    Unknown,
    /// The fleet has another key for that ID.
    Impostor,
    /// The device may log in with its key, and with the ID token of its user if there is one.
    Known {
        id_token: Option<String>,
    },
}
