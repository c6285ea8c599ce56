//! The viewer's side of the handshake, which pauses after the challenge so that the caller can check the host.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::consent::AskMessage;
use super::exchange::{Challenged, SessionProof, ViewerExchange};
use super::member::MemberMessage;
use super::{Grant, LoginOptions, Session, VERDICT_TIMEOUT, handle_next, or_close};
use crate::message::{Capability, Channel, Envelope, encode};
use crate::{Connection, DeviceKey, Ended, HostIdentity, Reason, Secret, SecretKind};

/// The longest that a host can make a viewer wait while its user is asked.
const MAX_WAIT: Duration = Duration::from_secs(600);

/// Runs the viewer's side of the handshake up to the point where the secret is needed.
pub async fn greet(mut connection: Connection, mut options: LoginOptions) -> Result<PendingLogin, Ended> {
    if options.name.is_some() {
        options.capabilities.push(Capability::ASK);
    }

    let name = options.name.take().unwrap_or_default();
    let (exchange, hello) = ViewerExchange::new(options, &connection.binding);
    connection.send_raw(Channel::Control, &hello)?;

    let challenged = handle_next(&mut connection, |challenge| exchange.handle_challenge(challenge)).await?;
    Ok(PendingLogin {
        connection,
        challenged,
        name,
        pair_key: None,
        member: MemberMessage::Fleet {
            is_member: false,
            id_token: None,
        },
        on_waiting: Box::new(drop),
    })
}

/// A handshake in which the host has sent its challenge, and the viewer has yet to prove itself.
pub struct PendingLogin {
    connection: Connection,
    challenged: Challenged,
    name: String,
    pair_key: Option<DeviceKey>,
    member: MemberMessage,
    on_waiting: Box<dyn FnOnce(Duration) + Send + Sync>,
}

impl PendingLogin {
    /// Returns the identity that the host claims. It has not been proved yet.
    pub fn host(&self) -> HostIdentity {
        self.challenged.host
    }

    /// Returns the kind of secret that the host asks for.
    pub fn secret_kind(&self) -> SecretKind {
        self.challenged.kind
    }

    /// Whether the host asks for a time-based code as well.
    pub fn needs_totp(&self) -> bool {
        self.challenged.needs_totp
    }

    /// Sets a callback for when the host starts asking its user. It is given the longest that this may take.
    pub fn on_waiting(self, callback: impl FnOnce(Duration) + Send + 'static) -> Self {
        // The mutex keeps this type `Sync`, which the callback need not be.
        let callback = Mutex::new(callback);
        let on_waiting = Box::new(move |wait| {
            let callback = callback.into_inner().unwrap_or_else(PoisonError::into_inner);
            callback(wait);
        });

        Self { on_waiting, ..self }
    }

    /// Makes [`Self::prove`] also prove that the viewer holds the key in [`LoginOptions::pair`]. Without that proof,
    /// the session gets none of the permissions that the host has set for that device.
    pub fn with_pair_key(self, key: DeviceKey) -> Self {
        Self {
            pair_key: Some(key),
            ..self
        }
    }

    /// Logs in with the secret. The host counts this as one guess.
    pub async fn prove(mut self, secret: &Secret, totp: Option<String>) -> Result<Session, Ended> {
        let pair_key = self.pair_key.take();
        self.finish(|challenged| challenged.prove(secret, totp, pair_key.as_ref()))
            .await
    }

    /// Logs in with a device key that the host knows. Only the host's signature then authenticates the host, so
    /// [`Self::host`] must be an identity that the caller has pinned.
    pub async fn prove_key(self, key: &DeviceKey) -> Result<Session, Ended> {
        self.finish(|challenged| Ok(challenged.prove_key(key))).await
    }

    /// Whether the host says that it is in a fleet. It says so only to a viewer that has offered [`Capability::FLEET`].
    pub fn is_in_fleet(&self) -> bool {
        self.challenged.capabilities.contains(&Capability::FLEET)
    }

    /// Like [`Self::prove_key`], for the access that the host's fleet grants to that key, or to the person whom
    /// `id_token` names.
    pub async fn prove_member(mut self, key: &DeviceKey, id_token: Option<String>) -> Result<Session, Ended> {
        self.member = MemberMessage::Fleet {
            is_member: true,
            id_token,
        };
        self.prove_key(key).await
    }

    async fn finish(
        self,
        prove: impl FnOnce(Challenged) -> Result<(SessionProof, Vec<u8>), Reason>,
    ) -> Result<Session, Ended> {
        let Self {
            mut connection,
            challenged,
            name,
            member,
            on_waiting,
            ..
        } = self;

        let host = challenged.host;
        let capabilities = challenged.capabilities.clone();
        let (session_proof, proof) = or_close(&mut connection, prove(challenged)).await?;
        if capabilities.contains(&Capability::ASK) {
            connection.send_raw(Channel::Control, &encode(&AskMessage::name(&name)))?;
        }
        if capabilities.contains(&Capability::FLEET) {
            connection.send_raw(Channel::Control, &encode(&member))?;
        }

        connection.send_raw(Channel::Control, &proof)?;

        let mut verdict = recv_with_timeout(&mut connection, VERDICT_TIMEOUT).await?;
        if let Ok(AskMessage::Waiting { seconds }) = verdict.decode() {
            let wait = Duration::from_secs(seconds.into()).min(MAX_WAIT);
            on_waiting(wait);
            verdict = recv_with_timeout(&mut connection, wait + VERDICT_TIMEOUT).await?;
        }

        let Grant { permissions, is_paired } =
            or_close(&mut connection, session_proof.handle_welcome(&verdict, host)).await?;
        connection.start_session(&capabilities);

        Ok(Session {
            connection,
            host,
            capabilities,
            permissions,
            is_paired,
            name,
        })
    }

    /// Disconnects without using up a guess.
    pub async fn leave(mut self) {
        self.connection.close(Reason::Goodbye).await;
    }
}

async fn recv_with_timeout(connection: &mut Connection, time: Duration) -> Result<Envelope, Ended> {
    tokio::time::timeout(time, connection.recv())
        .await
        .unwrap_or(Err(Ended::Here(Reason::Silent)))
}
