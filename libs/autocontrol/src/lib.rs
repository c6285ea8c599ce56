//! AutoControl's remote desktop protocol, bridged to a Farhand session.
//!
//! A bridge is one end of a session within this process. On a host, an [`Acceptor`] accepts AutoControl's viewer and
//! the bridge acts as a Farhand viewer, so the host's own checks apply. In a viewer, [`dial()`] connects to
//! AutoControl's host and the bridge acts as a Farhand host. Nothing else in Farhand knows this protocol.

mod accept;
mod bundle;
mod certificate;
mod clipboard;
mod deprecated;
mod dial;
mod files;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod host_bridge;
mod input;
mod link;
mod relay;
mod screen;
mod sound;
mod viewer_bridge;
mod wire;

pub use accept::{Acceptor, IncomingViewer};
pub use bundle::{Conversion, FormerId, convert_bundle, is_bundle};
pub use certificate::Certificate;
#[allow(deprecated)]
pub use deprecated::{Terms, Visitor, WEAKNESS};
pub use dial::{Challenge, DialError, dial};
pub use host_bridge::BridgeConfig;

/// The environment variable for a secret that is valid for this protocol alone.
pub const TOKEN_VARIABLE: &str = "FARHAND_AUTOCONTROL_TOKEN";

/// The warning that users are shown, at either end.
pub const SECURITY_WARNING: &str = "AutoControl's protocol is weak: the host does not prove that it knows the secret, a false \
    host can crack the secret offline, and without TLS anyone on the path can do that too, read the session and take it over";

fn random() -> [u8; 32] {
    ring::rand::generate(&ring::rand::SystemRandom::new())
        .expect("the system has a source of randomness")
        .expose()
}
