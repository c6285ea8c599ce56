//! Turns a connection into a session, if both ends know the secret and nobody sits between them.
//!
//! A host calls [`admit`], or [`authenticate`] if it may want to ask its user. A viewer calls [`greet`], checks the identity
//! that the host claims against the one it has pinned, and then calls [`PendingLogin::prove`].

mod deprecated;
mod exchange;
mod host;
mod types;

use std::time::Duration;

#[allow(deprecated)]
pub use deprecated::{Candidate, Demand, Greeting, Introduction, examine};
use exchange::{Challenged, Proven, ViewerExchange};
use host::Aside;
pub use host::{PendingViewer, authenticate};
pub use types::{Attempt, AuthRequirements, Credential, Grant, LoginOptions, Pairing};

use crate::message::{Capability, Channel, Envelope, encode};
use crate::{Connection, DeviceKey, Ended, HostIdentity, HostKey, Permissions, Reason, Secret, SecretKind};

/// How long a viewer gives the host for its verdict, besides any time that the host asks for.
const VERDICT_TIME: Duration = Duration::from_secs(15);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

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
    /// What the viewer calls itself, unchecked. It may be empty.
    pub name: String,
}

/// The host's side.
///
/// `judge` is called once, with what the viewer has proved, before the viewer can learn the result. It is the place to
/// count guesses and to look up keys. A wrong secret is refused whatever it returns.
pub async fn admit(
    connection: Connection,
    key: &HostKey,
    requirements: &AuthRequirements,
    judge: impl FnOnce(Attempt) -> Result<Grant, Reason>,
) -> Result<Session, Ended> {
    let (candidate, grant) = authenticate(connection, key, requirements, judge).await?;
    candidate.welcome(key, grant)
}

/// The viewer's side, as far as it goes without the secret.
pub async fn greet(mut connection: Connection, mut options: LoginOptions) -> Result<PendingLogin, Ended> {
    options
        .capabilities
        .extend(options.name.is_some().then_some(Capability::ASK));

    let name = options.name.take().unwrap_or_default();
    let (exchange, hello) = ViewerExchange::new(options, &connection.binding);
    connection.send_raw(Channel::Control, &hello)?;

    let challenged = step(&mut connection, |challenge| exchange.handle_challenge(challenge)).await?;
    Ok(PendingLogin {
        connection,
        challenged,
        name,
        pair_key: None,
        on_waiting: Box::new(drop),
    })
}

/// A handshake that waits for the viewer's secret.
pub struct PendingLogin {
    connection: Connection,
    challenged: Challenged,
    name: String,
    pair_key: Option<DeviceKey>,
    on_waiting: Box<dyn FnOnce(Duration) + Send + Sync>,
}

impl PendingLogin {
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

    /// Has `tell` called if the host asks its user, with how long that may take.
    pub fn on_waiting(self, tell: impl FnOnce(Duration) + Send + 'static) -> Self {
        // The lock keeps a greeting `Sync`.
        let tell = std::sync::Mutex::new(tell);
        Self {
            on_waiting: Box::new(move |time| drop(tell.into_inner().map(|tell| tell(time)))),
            ..self
        }
    }

    /// Has [`Self::prove`] also prove the key that the options has named in `pair`. Without that proof, the
    /// session gets none of the permissions that the host has set for that device.
    pub fn with_pair_key(self, key: DeviceKey) -> Self {
        Self {
            pair_key: Some(key),
            ..self
        }
    }

    /// Spends one guess.
    pub async fn prove(mut self, secret: &Secret, totp: Option<String>) -> Result<Session, Ended> {
        let pair_key = self.pair_key.take();
        self.finish(|challenged| challenged.prove(secret, totp, pair_key.as_ref()))
            .await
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
        let Self {
            mut connection,
            challenged,
            name,
            on_waiting,
            ..
        } = self;

        let host = challenged.host;
        let capabilities = challenged.capabilities.clone();
        let (proven, proof) = or_close(&mut connection, prove(challenged)).await?;
        if capabilities.contains(&Capability::ASK) {
            connection.send_raw(Channel::Control, &encode(&Aside::name(&name)))?;
        }

        connection.send_raw(Channel::Control, &proof)?;

        let mut verdict = recv_within(&mut connection, VERDICT_TIME).await?;
        if let Ok(Aside::Waiting { seconds }) = verdict.decode() {
            let patience = Duration::from_secs(seconds.into()).min(LONGEST_WAIT);
            on_waiting(patience);
            verdict = recv_within(&mut connection, patience + VERDICT_TIME).await?;
        }

        let Grant { permissions, is_paired } = or_close(&mut connection, proven.handle_welcome(&verdict, host)).await?;
        connection.open_channels();
        connection.capabilities = capabilities.clone();
        Ok(Session {
            connection,
            host,
            capabilities,
            permissions,
            is_paired,
            name,
        })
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

async fn recv_within(connection: &mut Connection, time: Duration) -> Result<Envelope, Ended> {
    tokio::time::timeout(time, connection.recv())
        .await
        .unwrap_or(Err(Ended::Here(Reason::Silent)))
}

async fn or_close<T>(connection: &mut Connection, result: Result<T, Reason>) -> Result<T, Ended> {
    match result {
        Ok(value) => Ok(value),
        Err(reason) => Err(connection.close(reason).await),
    }
}
