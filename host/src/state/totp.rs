//! A time-based code (RFC 6238) as a second factor beside the token, and `farhand-host totp`.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Store};
use farhand_protocol::HostId;
use farhand_protocol::rendezvous::random_word;
use serde::{Deserialize, Serialize};
use totp_rs::{Builder, Secret, Totp};

#[derive(clap::Subcommand)]
pub enum TotpCommand {
    /// Start asking for it, and print the link for an authenticator app
    Enable,
    /// Stop asking for it
    Disable,
}

#[derive(Default, Serialize, Deserialize)]
struct Setting {
    /// In base 32.
    secret: Option<String>,
    /// The period of the last code that was used.
    #[serde(default)]
    spent: u64,
}

pub struct SecondFactor {
    store: Store<Setting>,
    /// As in the store, and right even when that cannot be written.
    spent: AtomicU64,
}

impl SecondFactor {
    pub fn new(home: &Home) -> Self {
        Self {
            store: home.store("totp.json", 1),
            spent: AtomicU64::new(0),
        }
    }

    /// Whether the token works alone. It does not while the setting cannot be read.
    pub fn is_off(&self) -> bool {
        matches!(self.load(), Ok(None))
    }

    /// Whether the code of this period has yet to be used.
    pub fn is_fresh(&self, period: u64) -> bool {
        period > self.spent.load(Ordering::Relaxed)
    }

    pub fn spend(&self, period: u64) {
        self.spent.fetch_max(period, Ordering::Relaxed);
        if let Err(error) = self.store.update(|setting| Setting {
            spent: period,
            ..setting.unwrap_or_default()
        }) {
            log::warn!("a restart will forget that a time-based code was used: {error}");
        }
    }

    /// What checks the codes, if they are asked for.
    pub fn load(&self) -> Result<Option<Totp>, String> {
        let setting = self
            .store
            .load()
            .map_err(|error| error.to_string())?
            .unwrap_or_default();
        self.spent.fetch_max(setting.spent, Ordering::Relaxed);

        let Some(secret) = setting.secret else { return Ok(None) };
        let totp = Secret::try_from_base32(secret)
            .ok()
            .and_then(|secret| Builder::new().with_secret(secret).with_skew(1).build().ok());
        totp.map(Some).ok_or_else(|| {
            "totp.json has no usable secret; run `farhand-host totp disable`, and enable it again".to_owned()
        })
    }

    pub fn execute(&self, command: TotpCommand, id: HostId) -> Result<(), Failure> {
        if matches!(command, TotpCommand::Disable) {
            return Ok(self.store.update(|_| Setting::default()).map(drop)?);
        }

        if self.store.load()?.is_some_and(|setting| setting.secret.is_some()) {
            return Err(
                Exit::Failed.because("it is on already; to get a new secret, run `farhand-host totp disable` first")
            );
        }

        let secret = Secret::new(random_word().into_bytes().into()).to_base32();
        self.store.update(|_| Setting {
            secret: Some(secret.clone()),
            spent: 0,
        })?;

        Ok(writeln!(
            io::stdout(),
            "otpauth://totp/Farhand:{id}?secret={secret}&issuer=Farhand"
        )?)
    }
}
