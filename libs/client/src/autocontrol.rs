//! Logs in to an AutoControl host. It has no key, so the only thing to pin is its TLS certificate, if it has one.

use std::path::PathBuf;

use farhand_autocontrol::{Challenge, DialError, SECURITY_WARNING};
use farhand_protocol::Session;
use farhand_protocol::message::Channel;
use farhand_protocol::transport::Target;

use crate::credentials::Login;

/// A failure that only an `autocontrol://` target can have.
#[derive(Debug, thiserror::Error)]
pub enum AutoControlError {
    /// The session is for a channel that cannot be bridged.
    #[error("AutoControl's protocol has no {0:?} channel; run farhand-host on that machine")]
    MissingChannel(Channel),

    /// The host was not reached, or it refused the login.
    #[error(transparent)]
    Dial(DialError),

    /// A certificate is pinned for the host, but it did not answer with TLS.
    #[error("{cause}; if it has given up TLS on purpose, run `farhand-viewer forget autocontrol://{address}`")]
    TlsMissing {
        /// The host's address.
        address: String,
        /// How the attempt with TLS failed.
        cause: DialError,
    },

    /// The host's certificate contradicts the pinned one. The secret has not been used.
    #[error(
        "the certificate of {address} is not the one that was pinned, so this may be an impostor; \
         if it was renewed, run `farhand-viewer forget autocontrol://{address}`"
    )]
    CertificateChanged {
        /// The host's address.
        address: String,
    },

    /// [`Client::probe`](crate::Client::probe) was called.
    #[error("such a host would take a probe for a failed login")]
    CannotProbe,
}

pub(crate) fn check_channel(channel: Channel) -> Result<(), AutoControlError> {
    match channel {
        Channel::Screen | Channel::Files => Ok(()),
        other => Err(AutoControlError::MissingChannel(other)),
    }
}

/// Reaches the host, and checks its certificate against the `pinned` fingerprint, if there is one.
pub(crate) async fn dial(target: &Target, pinned: Option<&str>) -> Result<Challenge, AutoControlError> {
    let address = target.address();
    let challenge = match farhand_autocontrol::dial(target, pinned.is_some()).await {
        Ok(challenge) => challenge,
        Err(cause @ DialError::NoAnswer { .. }) if pinned.is_some() => {
            return Err(AutoControlError::TlsMissing { address, cause });
        }
        Err(cause) => return Err(AutoControlError::Dial(cause)),
    };

    let fingerprint = challenge.fingerprint();
    if pinned.is_some() && fingerprint != pinned {
        return Err(AutoControlError::CertificateChanged { address });
    }

    let with_or_without = if fingerprint.is_some() { "with" } else { "without" };
    log::warn!("{SECURITY_WARNING}; this session is {with_or_without} TLS");
    Ok(challenge)
}

/// Answers the challenge. The host does not say whether it wants a time-based code, so any that is given is used.
pub(crate) async fn answer(
    challenge: Challenge,
    login: &Login,
    downloads: Option<PathBuf>,
) -> Result<Session, DialError> {
    let token = login.secret.reveal();
    let secret = match login.totp_digits() {
        Some(code) => format!("{token}:{code}"),
        None => token.to_owned(),
    };
    challenge.answer(&secret, downloads).await
}
