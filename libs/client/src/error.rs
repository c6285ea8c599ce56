//! Why a client has no session.

use std::io;

use farhand_protocol::message::Channel;
use farhand_protocol::transport::ConnectError;
use farhand_protocol::{Ended, HostIdentity, Reason};
use farhand_system::StoreError;

use crate::credentials::SecretRequest;

/// Why a client has no session. Each message gives the cause, and the remedy where there is one.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The host was not found, or no transport reached it.
    #[error(transparent)]
    Unreachable(#[from] ConnectError),

    /// The host refused the login, this end refused the host, or the connection broke.
    #[error(transparent)]
    Ended(#[from] Ended),

    /// The host's key contradicts a pinned one. No secret has been used.
    #[error(
        "the key of {location} is not the one that was pinned, so this may be an impostor; \
         if the host was reinstalled or replaced, run `farhand-viewer forget {pinned_at}`"
    )]
    KeyChanged {
        /// The ID or address that was dialled.
        location: String,
        /// The target of the contradicted pin. It is another address if the host's ID was pinned there.
        pinned_at: String,
        /// The identity that the host claims, and has not proved. See [`Client::trusting`](crate::Client::trusting).
        claimed: HostIdentity,
    },

    /// A secret is missing, and the client has no prompt. No guess has been spent.
    #[error("host {} asks for a secret", .0.host)]
    SecretNeeded(SecretRequest),

    /// The prompt was called, and gave no secret.
    #[error("host {} asks for a secret, and none was given", .0.host)]
    PromptUnanswered(SecretRequest),

    /// The prompt failed.
    #[error(transparent)]
    Prompt(io::Error),

    /// The host wants a token and a time-based code, and does not say which of the two was wrong.
    #[error("the token or the time-based code is wrong, or that code has been used; try the next one")]
    WrongTokenOrTotp,

    /// The host does not have the channel that the session is for.
    #[error("{}", missing_channel(*.0))]
    MissingChannel(Channel),

    /// A client without a [`Device`](crate::Device) has found no room for another pin.
    #[error("too many hosts are pinned already; run `farhand-viewer forget` for some that are no longer used")]
    TooManyPins,

    /// The known hosts or the device's key could not be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),

    /// A failure that only an `autocontrol://` target can have.
    #[cfg(feature = "autocontrol")]
    #[error(transparent)]
    AutoControl(#[from] crate::autocontrol::AutoControlError),
}

fn missing_channel(channel: Channel) -> Reason {
    Reason::failed(format_args!("the host has no {channel:?} channel; update it"))
}
