//! Why a viewer has no session: as cases for the home screen, and as a line and a status for a terminal.

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::StoreError;
use farhand_protocol::transport::ConnectError;
use farhand_protocol::{Ended, HostIdentity, Reason, SecretKind};

pub enum Trouble {
    Unreachable(ConnectError),
    Ended(Ended),
    /// Only from a client that has been given what was [typed](super::Client::with_typed).
    NeedsSecret(Need),
    /// The host does not say which of the two was wrong.
    WrongTotp,
    KeyChanged {
        location: String,
        pinned_at: String,
        claimed: HostIdentity,
    },
    Other(Failure),
}

/// What a host asks for.
#[derive(Clone)]
pub struct Need {
    /// Its ID or address, to be shown.
    pub host: String,
    pub kind: SecretKind,
    pub needs_totp: bool,
}

impl From<Ended> for Trouble {
    fn from(ended: Ended) -> Self {
        Self::Ended(ended)
    }
}

impl From<Failure> for Trouble {
    fn from(failure: Failure) -> Self {
        Self::Other(failure)
    }
}

impl From<StoreError> for Trouble {
    fn from(error: StoreError) -> Self {
        Self::Other(error.into())
    }
}

impl From<Trouble> for Failure {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Unreachable(error) => Exit::Unreachable.because(error),
            Trouble::Ended(ended) => failure(ended),
            Trouble::NeedsSecret(need) => Exit::Refused.because(format_args!("host {} asks for a secret", need.host)),
            Trouble::WrongTotp => Exit::Refused
                .because("the token or the time-based code is wrong, or that code has been used; try the next one"),
            Trouble::KeyChanged {
                location, pinned_at, ..
            } => Exit::Refused.because(format_args!(
                "the key of {location} is not the one that was pinned, so this may be an impostor; \
                 if the host was reinstalled or replaced, run `farhand-viewer forget {pinned_at}`"
            )),
            Trouble::Other(failure) => failure,
        }
    }
}

/// What the user is told of a session that ended before its time.
pub fn failure(ended: Ended) -> Failure {
    match &ended {
        Ended::Here(reason) | Ended::ByPeer(reason) if reason.is_refusal() => Exit::Refused.because(reason),
        Ended::ByPeer(reason @ Reason::HostStopped) => Exit::Unreachable.because(reason),
        _ if ended.is_breakdown() => Exit::Unreachable.because(ended),
        Ended::ByPeer(reason) => Exit::Failed.because(format_args!("the host ended the session: {reason}")),
        _ => Exit::Failed.because(ended),
    }
}
