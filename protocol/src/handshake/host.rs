//! The host's side of the handshake, which can pause between the proof and the welcome while the host's user is asked.

use std::time::Duration;

use super::consent::{AskMessage, MAX_NAME};
use super::exchange::{HostExchange, SessionProof};
use super::member::MemberMessage;
use super::{Attempt, AuthRequirements, Credential, Grant, Session, VERDICT_TIMEOUT, handle_next, or_close};
use crate::message::{Capability, Channel, Envelope, encode};
use crate::{Connection, Ended, HostKey, Reason};

/// The time that is left for a decision to reach a viewer that cannot be told to wait.
const DELIVERY_MARGIN: Duration = Duration::from_secs(3);

/// A viewer that is authenticated, but has not been admitted yet. Until it is, only the control channel is open.
pub struct PendingViewer {
    connection: Connection,
    session_proof: SessionProof,
    capabilities: Vec<Capability>,
    name: String,
}

/// Runs the handshake as [`admit`](super::admit) does, but stops before the welcome. Also returns what `decide`
/// returned.
pub async fn authenticate<T>(
    mut connection: Connection,
    key: &HostKey,
    requirements: &AuthRequirements,
    decide: impl FnOnce(Attempt) -> Result<T, Reason>,
) -> Result<(PendingViewer, T), Ended> {
    let binding = connection.binding.clone();
    let (exchange, challenge) = handle_next(&mut connection, |hello| {
        HostExchange::new(hello, key.identity(), requirements, &binding)
    })
    .await?;
    connection.send_raw(Channel::Control, &challenge)?;

    let capabilities = exchange.options.capabilities.clone();
    let name = if capabilities.contains(&Capability::ASK) {
        handle_next(&mut connection, read_name).await?
    } else {
        String::new()
    };

    let mut member = None;
    if capabilities.contains(&Capability::FLEET) {
        member = Some(handle_next(&mut connection, |message| message.decode()).await?);
    }

    let (session_proof, verdict) = handle_next(&mut connection, |proof| {
        let (session_proof, mut attempt) = exchange.handle_proof(proof)?;
        if let Credential::Key(key) = attempt.credential
            && let Some(MemberMessage::Fleet {
                is_member: true,
                id_token,
            }) = member
        {
            attempt.credential = Credential::Member { key, id_token };
        }

        let verdict = decide(attempt).map_err(|reason| downgrade_reason(reason, &capabilities))?;
        Ok((session_proof.ok_or(Reason::WrongSecret)?, verdict))
    })
    .await?;

    let viewer = PendingViewer {
        connection,
        session_proof,
        capabilities,
        name,
    };
    Ok((viewer, verdict))
}

fn read_name(message: &Envelope) -> Result<String, Reason> {
    match message.decode()? {
        AskMessage::Name(name) if name.len() <= MAX_NAME => Ok(name),
        AskMessage::Name(_) | AskMessage::Waiting { .. } => Err(Reason::malformed("no name, or one that is too long")),
    }
}

impl PendingViewer {
    /// Returns the name that the viewer gives itself. It is not verified, and may be empty.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Keeps the viewer waiting while `ask` runs. Call this at most once.
    ///
    /// `ask` is given the time that it has: `timeout`, or less if the viewer cannot be told to wait. If it fails, the
    /// viewer is refused.
    pub async fn wait<T, F: Future<Output = Result<T, Reason>>>(
        &mut self,
        mut timeout: Duration,
        ask: impl FnOnce(Duration) -> F,
    ) -> Result<T, Ended> {
        if self.capabilities.contains(&Capability::ASK) {
            let seconds = timeout.as_secs().try_into().unwrap_or(u32::MAX);
            let waiting = encode(&AskMessage::Waiting { seconds });
            self.connection.send_raw(Channel::Control, &waiting)?;
        } else {
            timeout = timeout.min(VERDICT_TIMEOUT - DELIVERY_MARGIN);
        }

        let answer = tokio::select! {
            answer = ask(timeout) => answer,
            received = self.connection.recv() => {
                received?;
                Err(Reason::out_of_order("a message before the welcome"))
            }
        };

        let answer = answer.map_err(|reason| downgrade_reason(reason, &self.capabilities));
        or_close(&mut self.connection, answer).await
    }

    /// Refuses the viewer, and closes the connection.
    pub async fn refuse(mut self, reason: Reason) -> Ended {
        self.connection
            .close(downgrade_reason(reason, &self.capabilities))
            .await
    }

    /// Admits the viewer, and opens every channel.
    pub fn welcome(self, key: &HostKey, grant: Grant) -> Result<Session, Ended> {
        let Self {
            mut connection,
            session_proof,
            capabilities,
            name,
        } = self;

        let Grant { permissions, is_paired } = grant;
        connection.start_session(&capabilities);
        connection.send_raw(Channel::Control, &session_proof.welcome(key, grant))?;

        Ok(Session {
            connection,
            host: key.identity(),
            capabilities,
            permissions,
            is_paired,
            name,
        })
    }
}

/// Replaces a reason that this viewer does not know by the nearest one that it does.
fn downgrade_reason(reason: Reason, capabilities: &[Capability]) -> Reason {
    match reason {
        Reason::Declined | Reason::Unanswered | Reason::Paused if !capabilities.contains(&Capability::ASK) => {
            Reason::Dismissed
        }
        other => other,
    }
}
