//! What each end brings to the handshake, and what comes of it.

use serde::{Deserialize, Serialize};

use crate::message::Capability;
use crate::{DeviceId, Permissions, Secret, SecretKind};

/// What a viewer says of itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoginOptions {
    /// What it can do.
    pub capabilities: Vec<Capability>,
    /// A key with which it may come back if the session breaks.
    pub resume: Option<DeviceId>,
    /// Its wish to be remembered.
    pub pair: Option<Pairing>,
    /// What to call it before the host's user. A viewer that gives a name is ready to wait while that user is asked.
    pub name: Option<String>,
}

impl LoginOptions {
    /// Of a viewer that wants one session and no more.
    pub fn new(capabilities: Vec<Capability>) -> Self {
        Self {
            capabilities,
            resume: None,
            pair: None,
            name: None,
        }
    }
}

/// A device that asks to be remembered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pairing {
    /// The key that it will log in with.
    pub key: DeviceId,
    /// What it calls itself.
    pub name: String,
}

/// What a host asks of a viewer.
#[non_exhaustive]
pub struct AuthRequirements {
    /// The sort of `secret`.
    pub kind: SecretKind,
    /// What the viewer must know, unless the host knows its key.
    pub secret: Secret,
    /// Whether a time-based code must come with the secret.
    pub needs_totp: bool,
    /// What the host can do.
    pub capabilities: Vec<Capability>,
}

impl AuthRequirements {
    /// For the secret alone.
    pub fn new(kind: SecretKind, secret: Secret, capabilities: Vec<Capability>) -> Self {
        Self {
            kind,
            secret,
            needs_totp: false,
            capabilities,
        }
    }
}

/// A viewer's try at getting in, for the host to judge.
#[derive(Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// What it has shown.
    pub credential: Credential,
    /// As in its [`LoginOptions`].
    pub resume: Option<DeviceId>,
    /// As in its [`LoginOptions`].
    pub pair: Option<Pairing>,
    /// Whether it has proved that it holds the key in `pair`. If it has not, that may be another device's key.
    pub is_pair_proved: bool,
}

/// What a viewer has shown.
#[derive(Debug)]
#[non_exhaustive]
pub enum Credential {
    /// A guess at the secret.
    Secret {
        /// Whether it was the secret.
        is_right: bool,
        /// The time-based code that came with it, unchecked.
        totp: Option<String>,
    },
    /// That it holds this key. Whether the key is worth anything is for the host to say.
    Key(DeviceId),
}

/// What a host gives a viewer that it admits.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grant {
    /// What the viewer may do.
    pub permissions: Permissions,
    /// Whether its device is remembered.
    pub is_paired: bool,
}

impl Grant {
    /// For a device that is not remembered.
    pub fn new(permissions: Permissions) -> Self {
        Self {
            permissions,
            is_paired: false,
        }
    }
}
