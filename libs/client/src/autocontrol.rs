//! Reaches an AutoControl host. It has no key, so the only thing to pin is its certificate, if it has one.

use std::collections::BTreeMap;

use farhand_actions::terminal::{Exit, Failure};
use farhand_autocontrol::{DialError, TOKEN_VARIABLE, WEAKNESS};
use farhand_desktop::Store;
use farhand_protocol::message::Channel;
use farhand_protocol::{Ended, Reason, Secret, SecretKind, Session};
use serde::{Deserialize, Serialize};

use super::{Client, Need, Trouble};

#[derive(Default, Serialize, Deserialize)]
struct Pins {
    /// The SHA-256 of each, by its host's address.
    certificates: BTreeMap<String, String>,
}

impl Client {
    pub(super) async fn connect_autocontrol(&self, channel: Channel) -> Result<Session, Trouble> {
        if !matches!(channel, Channel::Screen | Channel::Files) {
            let why = format!("AutoControl's protocol has no {channel:?} channel; run farhand-host on that machine");
            return Err(Exit::Usage.because(why).into());
        }

        let secret = self.autocontrol_secret()?;
        let address = self.target.address();
        let pinned = self
            .pins()
            .load()?
            .and_then(|mut pins| pins.certificates.remove(&address));
        let remedy = format!("run `farhand-viewer forget autocontrol://{address}`");
        let challenge = farhand_autocontrol::dial(&self.target, pinned.is_some())
            .await
            .map_err(|error| match error {
                DialError::NoAnswer { .. } if pinned.is_some() => {
                    Exit::Unreachable.because(format_args!("{error}; if it has given up TLS on purpose, {remedy}"))
                }
                other => Exit::Unreachable.because(other),
            })?;

        let shown = challenge.fingerprint().map(str::to_owned);
        if pinned.is_some() && shown != pinned {
            let why = format!(
                "the certificate of {address} is not the one that was pinned, so this may be an impostor; \
                 if it was renewed, {remedy}"
            );
            return Err(Exit::Refused.because(why).into());
        }

        log::warn!(
            "{WEAKNESS}; this session is {} TLS",
            if shown.is_some() { "with" } else { "without" }
        );

        let downloads = self
            .takes_files
            .then(|| self.home.default_files_root().join("AutoControl"));
        let session = challenge
            .answer(&secret, downloads)
            .await
            .map_err(|error| match error {
                DialError::WrongSecret => Trouble::from(Ended::ByPeer(Reason::WrongSecret)),
                DialError::Refused(_) => Exit::Refused.because(error).into(),
                other => Exit::Unreachable.because(other).into(),
            })?;

        if let (None, Some(shown)) = (pinned, shown) {
            self.change_pins(|all| drop(all.insert(address, shown)))?;
        }

        if self.wants_pairing {
            log::warn!("an AutoControl host cannot remember this device");
        }
        Ok(session)
    }

    /// The host does not say whether it wants a time-based code, so one that is given is used.
    fn autocontrol_secret(&self) -> Result<String, Trouble> {
        let own = std::env::var(TOKEN_VARIABLE).ok().and_then(|text| Secret::new(&text));
        let need = Need {
            host: self.target.location(),
            kind: SecretKind::Token,
            needs_totp: false,
        };
        let (token, totp) = match own.filter(|_| self.typed.is_none()) {
            Some(own) => (own, self.given().1),
            None => self.secrets(need)?,
        };
        let code = totp.map(|code| format!(":{}", code.reveal().replace(char::is_whitespace, "")));
        Ok(token.reveal().to_owned() + &code.unwrap_or_default())
    }

    pub(super) fn forget_autocontrol(&self) -> Result<(), Failure> {
        let address = self.target.address();
        let mut forgotten = None;
        self.change_pins(|all| forgotten = all.remove(&address))?;

        let missing = || {
            Exit::Failed.because(format_args!(
                "no certificate is pinned for {address}; check how it is written"
            ))
        };
        forgotten.map(drop).ok_or_else(missing)
    }

    fn pins(&self) -> Store<Pins> {
        self.home.store("autocontrol-pins.json", 1)
    }

    fn change_pins(&self, change: impl FnOnce(&mut BTreeMap<String, String>)) -> Result<(), Failure> {
        self.pins().update(|pins| {
            let mut pins = pins.unwrap_or_default();
            change(&mut pins.certificates);
            pins
        })?;
        Ok(())
    }
}
