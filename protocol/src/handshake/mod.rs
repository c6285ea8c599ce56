//! Turns a connection into a session, if both ends know the secret and nobody sits between them.
//!
//! A host calls [`admit`]. A viewer calls [`greet`], checks the identity that the host claims against the one it has
//! pinned, and then calls [`Greeting::prove`].

mod exchange;
mod terms;

use exchange::{Challenged, HostExchange, Proven, ViewerExchange};
pub use terms::{Attempt, Credential, Demand, Grant, Introduction, Pairing};

use crate::message::{Capability, Channel, Envelope};
use crate::{Connection, DeviceKey, Ended, HostIdentity, HostKey, Permissions, Reason, Secret, SecretKind};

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
    /// Whether the host remembers the viewer's device.
    pub is_paired: bool,
}

/// The host's side.
///
/// `judge` is called once, with what the viewer has proved, before the viewer can learn the result. It is the place to
/// count guesses and to look up keys. A wrong secret is refused whatever it returns.
pub async fn admit(
    mut connection: Connection,
    key: &HostKey,
    demand: &Demand,
    judge: impl FnOnce(Attempt) -> Result<Grant, Reason>,
) -> Result<Session, Ended> {
    let binding = connection.binding.clone();
    let (exchange, challenge) =
        step(&mut connection, |hello| HostExchange::new(hello, key.identity(), demand, &binding)).await?;
    connection.send_raw(Channel::Control, &challenge)?;
    let capabilities = exchange.introduction.capabilities.clone();
    let (Grant { permissions, is_paired }, welcome) = step(&mut connection, |proof| {
        let (proven, attempt) = exchange.handle_proof(proof)?;
        let grant = judge(attempt)?;
        Ok((grant, proven.ok_or(Reason::WrongSecret)?.welcome(key, grant)))
    })
    .await?;
    connection.open_channels();
    connection.send_raw(Channel::Control, &welcome)?;
    Ok(Session { connection, host: key.identity(), capabilities, permissions, is_paired })
}

/// The viewer's side, as far as it goes without the secret.
pub async fn greet(mut connection: Connection, introduction: Introduction) -> Result<Greeting, Ended> {
    let (exchange, hello) = ViewerExchange::new(introduction, &connection.binding);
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

    /// Whether it asks for a time-based code as well.
    pub fn needs_totp(&self) -> bool {
        self.challenged.needs_totp
    }

    /// Spends one guess.
    pub async fn prove(self, secret: &Secret, totp: Option<String>) -> Result<Session, Ended> {
        self.finish(|challenged| challenged.prove(secret, totp)).await
    }

    /// Logs in with a key that the host knows. Nothing but its signature then proves the host, so [`Self::host`] must
    /// be one that was pinned.
    pub async fn prove_key(self, key: &DeviceKey) -> Result<Session, Ended> {
        self.finish(|challenged| Ok(challenged.prove_key(key))).await
    }

    async fn finish(
        self,
        prove: impl FnOnce(Challenged) -> Result<(Proven, Vec<u8>), Reason>,
    ) -> Result<Session, Ended> {
        let Self { mut connection, challenged } = self;
        let (host, capabilities) = (challenged.host, challenged.capabilities.clone());
        let (proven, proof) = or_close(&mut connection, prove(challenged)).await?;
        connection.send_raw(Channel::Control, &proof)?;
        let Grant { permissions, is_paired } =
            step(&mut connection, |welcome| proven.handle_welcome(welcome, host)).await?;
        connection.open_channels();
        Ok(Session { connection, host, capabilities, permissions, is_paired })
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
