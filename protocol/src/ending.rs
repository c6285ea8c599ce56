//! The types that say how and why a connection has ended.

use std::borrow::Cow;
use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// Who ended a connection, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Ended {
    /// This end closed the connection, and sent the reason to the peer.
    #[error("{0}")]
    Here(Reason),
    /// The peer closed the connection.
    #[error("the other end reports: {0}")]
    ByPeer(Reason),
    /// The connection broke without either end closing it.
    #[error("the connection was lost ({0}); check the network and that the other end is running")]
    Lost(String),
}

impl Ended {
    /// Whether the network failed, and neither end meant to end the session.
    pub fn is_network_failure(&self) -> bool {
        matches!(self.reason(), None | Some(Reason::Silent | Reason::Stalled))
    }

    /// Returns the reason that either end gave.
    pub fn reason(&self) -> Option<&Reason> {
        match self {
            Self::Here(reason) | Self::ByPeer(reason) => Some(reason),
            Self::Lost(_) => None,
        }
    }
}

/// Why one end closes a connection. Code matches on the variant. The message gives a person the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(tag = "reason", rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Reason {
    #[error("the session was closed")]
    Goodbye,
    #[error("the host was stopped")]
    HostStopped,
    #[error(
        "the secret is wrong, or something is intercepting the connection; check the token, or get the newest code"
    )]
    WrongSecret,
    #[error("too many wrong secrets were tried; wait {retry_after_s} s and try again")]
    TooManyGuesses { retry_after_s: u32 },
    #[error("the host does not know this device, or no longer does; connect with its code or token")]
    UnknownDevice,
    #[error("this device has been revoked on the host")]
    Revoked,
    #[error("{}", printable(detail))]
    NotGranted { detail: String },
    #[error("the host does not admit this address; add it to its --allow-from list")]
    AddressNotAllowed,
    #[error("the host's user has ended this session")]
    Dismissed,
    #[error("the host's user has refused the connection")]
    Declined,
    #[error("nobody at the host has accepted the connection; try again when someone is there")]
    Unanswered,
    #[error("the host's user has paused sharing; try again when it has been resumed")]
    Paused,
    #[error("the viewer has connected anew")]
    Resumed,
    #[error("the host could not prove who it is; something may be intercepting the connection")]
    Impostor,
    #[error(
        "the `{}` permission is missing; add it to the host's --allow list, or to the fleet's grant",
        printable(permission)
    )]
    NotPermitted { permission: String },
    #[error("the host's user has withdrawn the `{}` permission", printable(permission))]
    Withdrawn { permission: String },
    #[error("the two ends have no protocol version in common; update the older one")]
    Incompatible,
    #[error("the host has as many viewers as it admits; try again when one has left")]
    Full,
    #[error("a malformed message arrived ({})", printable(detail))]
    Malformed { detail: String },
    #[error("an oversized message arrived ({})", printable(detail))]
    Oversized { detail: String },
    #[error("an out-of-order message arrived ({})", printable(detail))]
    OutOfOrder { detail: String },
    #[error("the connection went silent; check the network and connect again")]
    Silent,
    #[error("messages were sent faster than they were read; connect again")]
    Stalled,
    #[error("{}", printable(detail))]
    Failed { detail: String },
    #[error("a reason that this release does not know; update it")]
    #[serde(other)]
    Unknown,
}

/// The most characters in a reason's detail. A detail may quote the peer, and must still fit in a control message.
const MAX_DETAIL: usize = 400;

fn truncate(text: impl Display) -> String {
    text.to_string().chars().take(MAX_DETAIL).collect()
}

impl Reason {
    /// Makes the reason for a message that could not be understood.
    pub fn malformed(detail: impl Display) -> Self {
        Self::Malformed {
            detail: truncate(detail),
        }
    }

    /// Makes the reason for a valid message that is not allowed at this point.
    pub fn out_of_order(detail: impl Display) -> Self {
        Self::OutOfOrder {
            detail: truncate(detail),
        }
    }

    /// Makes the reason for a failure of this end that is not the peer's fault.
    pub fn failed(detail: impl Display) -> Self {
        Self::Failed {
            detail: truncate(detail),
        }
    }

    /// Makes the reason for a viewer to whom the host's fleet grants nothing, or no longer does.
    pub fn not_granted(detail: impl Display) -> Self {
        Self::NotGranted {
            detail: truncate(detail),
        }
    }

    /// Whether the viewer or host was refused, as opposed to something going wrong.
    pub fn is_refusal(&self) -> bool {
        use Reason::*;
        matches!(
            self,
            WrongSecret
                | TooManyGuesses { .. }
                | UnknownDevice
                | Revoked
                | NotGranted { .. }
                | Dismissed
                | Declined
                | Unanswered
                | Paused
                | AddressNotAllowed
                | Impostor
                | NotPermitted { .. }
                | Withdrawn { .. }
                | Incompatible
                | Full
        )
    }
}

/// Escapes the control characters in text from a peer, so that it cannot control a terminal or forge a log line.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return Cow::Borrowed(text);
    }

    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }

    Cow::Owned(safe)
}
