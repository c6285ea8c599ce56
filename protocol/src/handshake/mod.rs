//! Turns a connection into a session, if both ends know the secret and nobody sits between them.
//!
//! A host calls [`admit`]. A viewer calls [`greet`], checks the identity that the host claims against the one it has
//! pinned, and then calls [`Greeting::prove`].

mod exchange;

use exchange::{Challenged, HostExchange, ViewerExchange};

use crate::message::{Capability, Channel, Envelope};
use crate::{Connection, Ended, HostIdentity, HostKey, Permissions, Reason, Secret, SecretKind};

/// A connection whose ends have proved themselves to each other.
#[non_exhaustive]
pub struct Session {
    /// The connection, with all its channels open.
    pub connection: Connection,
    /// The host, which holds this key.
    pub host: HostIdentity,
    /// What both ends can do.
    pub capabilities: Vec<Capability>,
    /// What the viewer may do.
    pub permissions: Permissions,
}

/// The host's side.
///
/// `judge` is called once, with whether the viewer knew `secret`, before the viewer can learn that. It is the place to
/// count guesses, and may refuse a right one. A wrong one is refused whatever it returns.
pub async fn admit(
    mut connection: Connection,
    key: &HostKey,
    (kind, secret): (SecretKind, &Secret),
    capabilities: &[Capability],
    judge: impl FnOnce(bool) -> Result<Permissions, Reason>,
) -> Result<Session, Ended> {
    let binding = connection.binding.clone();
    let (exchange, challenge) =
        step(&mut connection, |hello| HostExchange::new(hello, key.identity(), kind, secret, capabilities, &binding))
            .await?;
    connection.send_raw(Channel::Control, &challenge)?;
    let capabilities = exchange.capabilities.clone();
    let (permissions, welcome) = step(&mut connection, |proof| {
        let proven = exchange.handle_proof(proof)?;
        let permissions = judge(proven.is_some())?;
        Ok((permissions, proven.ok_or(Reason::WrongSecret)?.welcome(key, permissions)))
    })
    .await?;
    connection.open_channels();
    connection.send_raw(Channel::Control, &welcome)?;
    Ok(Session { connection, host: key.identity(), capabilities, permissions })
}

/// The viewer's side, as far as it goes without the secret.
pub async fn greet(mut connection: Connection, capabilities: &[Capability]) -> Result<Greeting, Ended> {
    let (exchange, hello) = ViewerExchange::new(capabilities, &connection.binding);
    connection.send_raw(Channel::Control, &hello)?;
    let challenged = step(&mut connection, |challenge| exchange.handle_challenge(challenge)).await?;
    Ok(Greeting { connection, challenged })
}

/// A handshake that waits for the viewer's secret.
pub struct Greeting {
    connection: Connection,
    challenged: Challenged,
}

impl Greeting {
    /// Who the host says that it is.
    pub fn host(&self) -> HostIdentity {
        self.challenged.host
    }

    /// The sort of secret that it asks for.
    pub fn secret_kind(&self) -> SecretKind {
        self.challenged.kind
    }

    /// Spends one guess.
    pub async fn prove(self, secret: &Secret) -> Result<Session, Ended> {
        let Self { mut connection, challenged } = self;
        let (host, capabilities) = (challenged.host, challenged.capabilities.clone());
        let (proven, proof) = or_close(&mut connection, challenged.prove(secret)).await?;
        connection.send_raw(Channel::Control, &proof)?;
        let permissions = step(&mut connection, |welcome| proven.handle_welcome(welcome, host)).await?;
        connection.open_channels();
        Ok(Session { connection, host, capabilities, permissions })
    }

    /// Leaves without spending a guess.
    pub async fn leave(mut self) {
        self.connection.close(Reason::Goodbye).await;
    }
}

/// Hands the next message to `handle`, and closes the connection if that objects.
pub(crate) async fn step<T>(
    connection: &mut Connection,
    handle: impl FnOnce(&Envelope) -> Result<T, Reason>,
) -> Result<T, Ended> {
    let message = connection.recv().await?;
    or_close(connection, handle(&message)).await
}

async fn or_close<T>(connection: &mut Connection, result: Result<T, Reason>) -> Result<T, Ended> {
    match result {
        Ok(value) => Ok(value),
        Err(reason) => Err(connection.close(reason).await),
    }
}
