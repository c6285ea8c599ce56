//! The handshake, which turns a connection into a session if both ends know the secret and nobody sits between them.
//!
//! A host calls [`admit`], or [`authenticate`] if it may have to ask its user first. A viewer calls [`greet`], checks
//! the identity that the host claims against the one that it has pinned, and then calls [`PendingLogin::prove`].

mod consent;
mod deprecated;
mod exchange;
mod host;
mod member;
mod types;
mod viewer;

use std::time::Duration;

#[allow(deprecated)]
pub use deprecated::{Candidate, Demand, Greeting, Introduction, examine};
pub use host::{PendingViewer, authenticate};
pub use types::{Attempt, AuthRequirements, Credential, Grant, LoginOptions};
pub use viewer::{PendingLogin, greet};

pub use crate::identity::Pairing;
use crate::message::{Capability, Envelope};
use crate::{Connection, Ended, HostIdentity, HostKey, Permissions, Reason};

/// How long a viewer waits to be admitted or refused, besides any time that the host asks for.
const VERDICT_TIMEOUT: Duration = Duration::from_secs(15);

/// A connection whose two ends have authenticated each other.
#[non_exhaustive]
pub struct Session {
    /// The connection, with all its channels open.
    pub connection: Connection,
    /// The host's identity. The host has proved that it holds this key.
    pub host: HostIdentity,
    /// The capabilities that both ends have.
    pub capabilities: Vec<Capability>,
    /// What the viewer may do.
    pub permissions: Permissions,
    /// Whether the host remembers the viewer's device.
    pub is_paired: bool,
    /// The name that the viewer gives itself. It is not verified, and may be empty.
    pub name: String,
}

/// Runs the host's side of the handshake.
///
/// `decide` is called once with what the viewer has proved, before the viewer can learn the result. That is the place
/// to count guesses and to look up keys. A wrong secret is refused whatever `decide` returns.
pub async fn admit(
    connection: Connection,
    key: &HostKey,
    requirements: &AuthRequirements,
    decide: impl FnOnce(Attempt) -> Result<Grant, Reason>,
) -> Result<Session, Ended> {
    let (viewer, grant) = authenticate(connection, key, requirements, decide).await?;
    viewer.welcome(key, grant)
}

/// Passes the next message to `handle`, and closes the connection if that fails.
pub(crate) async fn handle_next<T>(
    connection: &mut Connection,
    handle: impl FnOnce(&Envelope) -> Result<T, Reason>,
) -> Result<T, Ended> {
    let message = connection.recv().await?;
    or_close(connection, handle(&message)).await
}

/// Passes on a success. For a failure, closes the connection with its reason.
async fn or_close<T>(connection: &mut Connection, result: Result<T, Reason>) -> Result<T, Ended> {
    match result {
        Ok(value) => Ok(value),
        Err(reason) => Err(connection.close(reason).await),
    }
}
