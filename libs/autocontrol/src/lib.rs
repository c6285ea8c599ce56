//! AutoControl's remote desktop protocol, bridged to a Farhand session.
//!
//! A bridge is one end of a session within this process. On a host, an [`Acceptor`] meets AutoControl's viewer and the
//! bridge plays viewer, so the host's own checks apply. In a viewer, [`dial`] meets AutoControl's host and the bridge
//! plays host. Nothing else in Farhand knows this protocol.

mod accept;
mod as_host;
mod as_viewer;
mod bundle;
mod certificate;
mod clipboard;
mod dial;
mod files;
mod input;
mod link;
mod screen;
mod sound;
mod wire;

pub use accept::{Acceptor, Visitor};
pub use as_viewer::Terms;
pub use bundle::{Conversion, FormerId, convert_bundle, is_bundle};
pub use certificate::Certificate;
pub use dial::{Challenge, DialError, dial};

/// The variable for a secret that serves this protocol alone.
pub const TOKEN_VARIABLE: &str = "FARHAND_AUTOCONTROL_TOKEN";

/// What users are warned of, at either end.
pub const WEAKNESS: &str = "AutoControl's protocol is weak: the host does not prove that it knows the secret, a false \
    host can crack the secret offline, and without TLS anyone on the path can do that too, read the session and take it over";

fn random() -> [u8; 32] {
    ring::rand::generate(&ring::rand::SystemRandom::new())
        .expect("the system has a source of randomness")
        .expose()
}
