//! The second factor beside the token: time-based one-time codes (RFC 6238). Their secret is in `totp.json`.

use std::sync::atomic::{AtomicU64, Ordering};

use farhand_protocol::rendezvous::random_token;
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};
use totp_rs::{Builder, Secret, Totp};

#[derive(Default, Serialize, Deserialize)]
struct TotpFile {
    /// The secret in base 32, or `None` if no code is required.
    secret: Option<String>,
    /// The time step of the last code that was used.
    #[serde(default, rename = "spent")]
    last_used_step: u64,
}

pub struct TotpStore {
    store: Store<TotpFile>,
    /// A copy of the stored value, which stays correct even if the store cannot be written.
    last_used_step: AtomicU64,
}

impl TotpStore {
    pub fn new(home: &Home) -> Self {
        Self {
            store: home.store("totp.json", 1),
            last_used_step: AtomicU64::new(0),
        }
    }

    /// Whether the token works without a code. It does not while the store cannot be read.
    pub fn is_off(&self) -> bool {
        matches!(self.load(), Ok(None))
    }

    /// Whether the code of this time step has not been used yet.
    pub fn is_unused(&self, step: u64) -> bool {
        step > self.last_used_step.load(Ordering::Relaxed)
    }

    pub fn mark_used(&self, step: u64) {
        self.last_used_step.fetch_max(step, Ordering::Relaxed);

        let saved = self.store.update(|file| TotpFile {
            last_used_step: step,
            ..file.unwrap_or_default()
        });
        if let Err(error) = saved {
            log::warn!("a restart will forget that a time-based code was used: {error}");
        }
    }

    /// Returns the checker of codes, or `None` if no code is required.
    pub fn load(&self) -> Result<Option<Totp>, String> {
        let file = self
            .store
            .load()
            .map_err(|error| error.to_string())?
            .unwrap_or_default();
        self.last_used_step.fetch_max(file.last_used_step, Ordering::Relaxed);

        let Some(secret) = file.secret else { return Ok(None) };
        let totp = Secret::try_from_base32(secret)
            .ok()
            .and_then(|secret| Builder::new().with_secret(secret).with_skew(1).build().ok());
        totp.map(Some).ok_or_else(|| {
            "totp.json has no usable secret; run `farhand-host totp disable`, and enable it again".to_owned()
        })
    }

    /// Starts requiring codes, and returns the new secret in base 32. Returns `None` if there is a secret already.
    pub fn enable(&self) -> Result<Option<String>, StoreError> {
        if self.store.load()?.is_some_and(|file| file.secret.is_some()) {
            return Ok(None);
        }

        let secret = Secret::new(random_token().into_bytes().into()).to_base32();
        self.store.update(|_| TotpFile {
            secret: Some(secret.clone()),
            last_used_step: 0,
        })?;
        Ok(Some(secret))
    }

    pub fn disable(&self) -> Result<(), StoreError> {
        self.store.update(|_| TotpFile::default())?;
        Ok(())
    }
}
