//! Why something of a fleet's cannot be had, or cannot be believed.

use farhand_protocol::printable;
use farhand_protocol::rendezvous::SignalError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Unreachable(#[from] SignalError),
    #[error(
        "the fleet's server does not answer ({0}); if that goes on, check that it runs this release or a later one"
    )]
    Lost(String),
    #[error("the fleet's server refuses: {:.400}", printable(.0))]
    Refused(String),
    /// Another administrator's policy has reached the server first.
    #[error("other administrators keep changing the policy; try again")]
    Conflict,
    #[error("the server has sent {0}, which is ignored; if that goes on, find out who controls the server")]
    Forged(&'static str),
    #[error(
        "the server has an older policy than this machine; if it was restored from a backup, have an administrator run \
         `farhand-viewer fleet renew`"
    )]
    Older,
    #[error(
        "the server's policy does not descend from this machine's, so a change has been lost or hidden; have an \
         administrator check `farhand-viewer fleet show`, and run `farhand-viewer fleet renew --force`"
    )]
    Forked,
    /// What the user has asked for makes no sense.
    #[error("{0}")]
    Usage(String),
    #[error("only an administrator of the fleet can do that; have one run `farhand-viewer fleet admin add`")]
    NotAdministrator,
    #[error("the identity provider cannot be used ({:.400}); check its address and its client's settings", printable(.0))]
    Provider(String),
}

impl Error {
    pub(crate) fn usage(message: impl std::fmt::Display) -> Self {
        Self::Usage(message.to_string())
    }
}
