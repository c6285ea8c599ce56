//! What a client can log in with: secrets, a prompt for them, and a paired device's key.

use std::io;

use farhand_protocol::{DeviceKey, Secret, SecretKind};
use farhand_system::{Home, StoreError};
use serde::{Deserialize, Serialize};

/// The secrets that the caller has before it connects.
#[derive(Clone, Default)]
pub struct Secrets {
    /// The host's token or one-time code.
    pub secret: Option<Secret>,
    /// The time-based code. A Farhand host is sent it only if it asks for one.
    pub totp: Option<Secret>,
}

/// One of the two secrets that a host can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Factor {
    /// The token or one-time code.
    Secret,
    /// The time-based code.
    Totp,
}

/// What a host asks for, and which part of that is missing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SecretRequest {
    /// The host's ID or address, to show to the user.
    pub host: String,
    /// Whether the secret is a token or a one-time code.
    pub kind: SecretKind,
    /// Whether the host wants a time-based code as well.
    pub needs_totp: bool,
    /// The first of the secrets that the client lacks.
    pub missing: Factor,
    /// Why the host's fleet has not let this device in, if it has been tried.
    pub fleet_refusal: Option<String>,
}

/// This machine as a device that hosts can pair with. Its key lets it into those hosts without a secret.
#[derive(Clone, Debug)]
pub struct Device {
    home: Home,
    pub(crate) name: String,
    pub(crate) wants_pairing: bool,
}

#[derive(Serialize, Deserialize)]
struct DeviceKeyFile {
    key: DeviceKey,
}

impl Device {
    /// The device whose key is kept in `home`. Whoever answers a connection is told its `name`.
    pub fn new(home: Home, name: String) -> Self {
        Self {
            home,
            name,
            wants_pairing: false,
        }
    }

    /// Sets whether to ask the host to remember this device. The session's `is_paired` says whether it has.
    pub fn with_pairing(self, wants_pairing: bool) -> Self {
        Self { wants_pairing, ..self }
    }

    /// Loads the key, which is generated on first use.
    pub fn key(&self) -> Result<DeviceKey, StoreError> {
        let store = self.home.store("device-key.json", 1);
        let file = store.load_or_create(|| DeviceKeyFile {
            key: DeviceKey::generate(),
        })?;
        Ok(file.key)
    }
}

pub(crate) type Prompt = dyn Fn(&SecretRequest) -> io::Result<Option<Secret>> + Send + Sync;

/// Every secret that one login needs.
pub(crate) struct Login {
    pub secret: Secret,
    pub totp: Option<Secret>,
}

impl Login {
    /// The time-based code, without the spaces that authenticator apps show in it.
    pub fn totp_digits(&self) -> Option<String> {
        let code = self.totp.as_ref()?;
        Some(code.reveal().replace(char::is_whitespace, ""))
    }
}

impl Secrets {
    /// Returns the login if these secrets are all that the host needs.
    pub(crate) fn complete(&self, needs_totp: bool) -> Option<Login> {
        if needs_totp && self.totp.is_none() {
            return None;
        }

        Some(Login {
            secret: self.secret.clone()?,
            totp: self.totp.clone(),
        })
    }
}
