//! The inputs and results of the handshake.

use crate::identity::Pairing;
use crate::message::Capability;
use crate::{DeviceId, Permissions, Secret, SecretKind};

/// What a viewer tells the host when it logs in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoginOptions {
    /// The viewer's capabilities.
    pub capabilities: Vec<Capability>,
    /// A key with which the viewer may reconnect if the network breaks the session.
    pub resume: Option<DeviceId>,
    /// A request that the host remember this device.
    pub pair: Option<Pairing>,
    /// The name to show to the host's user. A viewer that gives a name is prepared to wait while that user is asked.
    pub name: Option<String>,
}

impl LoginOptions {
    /// Makes the options for a single session, with no reconnecting, pairing or name.
    pub fn new(capabilities: Vec<Capability>) -> Self {
        Self {
            capabilities,
            resume: None,
            pair: None,
            name: None,
        }
    }
}

/// What a host requires of a viewer.
#[non_exhaustive]
pub struct AuthRequirements {
    /// The kind of `secret`.
    pub kind: SecretKind,
    /// The secret that the viewer must know, unless the host knows its key.
    pub secret: Secret,
    /// Whether a time-based code must come with the secret.
    pub needs_totp: bool,
    /// The host's capabilities.
    pub capabilities: Vec<Capability>,
}

impl AuthRequirements {
    /// Requires the secret, and no time-based code.
    pub fn new(kind: SecretKind, secret: Secret, capabilities: Vec<Capability>) -> Self {
        Self {
            kind,
            secret,
            needs_totp: false,
            capabilities,
        }
    }
}

/// A viewer's attempt to log in, which the host accepts or refuses.
#[derive(Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// The credential that the viewer has presented.
    pub credential: Credential,
    /// The viewer's [`LoginOptions::resume`].
    pub resume: Option<DeviceId>,
    /// The viewer's [`LoginOptions::pair`].
    pub pair: Option<Pairing>,
    /// Whether the viewer has proved that it holds the key in `pair`. If it has not, the key may be another device's.
    pub is_pair_proved: bool,
}

/// What a viewer has presented to log in.
#[derive(Debug)]
#[non_exhaustive]
pub enum Credential {
    /// A guess at the secret.
    Secret {
        /// Whether the guess was correct.
        is_right: bool,
        /// The time-based code that came with the guess. It has not been checked.
        totp: Option<String>,
    },
    /// A key that the viewer has proved it holds. The host decides whether that key gives access.
    Key(DeviceId),
    /// The same, from a viewer that asks for what the host's fleet grants it. Only a host that has announced
    /// [`Capability::FLEET`] gets this.
    Member {
        /// The key that the viewer has proved.
        key: DeviceId,
        /// An OpenID Connect ID token, which has not been checked.
        id_token: Option<String>,
    },
}

/// What a host gives a viewer that it admits.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grant {
    /// What the viewer may do.
    pub permissions: Permissions,
    /// Whether the host remembers the viewer's device.
    pub is_paired: bool,
}

impl Grant {
    /// Makes a grant for a device that is not remembered.
    pub fn new(permissions: Permissions) -> Self {
        Self {
            permissions,
            is_paired: false,
        }
    }
}
