//! The host's side of the handshake, which can stop between the proof and the welcome while its user is asked.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::exchange::{HostExchange, Proven};
use super::{Attempt, AuthRequirements, Grant, Session, VERDICT_TIME, or_close, step};
use crate::message::{Capability, Channel, Message, encode};
use crate::{Connection, Ended, HostKey, Reason};

const MAX_NAME: usize = 400;
/// What a verdict may need to reach a viewer that cannot be told to wait.
const MARGIN: Duration = Duration::from_secs(3);

impl Capability {
    /// The viewer gives its name, and waits while the host's user is asked. A viewer announces it by having a name.
    pub const ASK: Self = Self::named("ask");
}

/// What ends with [`Capability::ASK`] say between the messages of the exchange.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Aside {
    /// Viewer, before its proof.
    Name(String),
    /// Host, after a right proof: the verdict may take this long.
    Waiting { seconds: u32 },
}

impl Aside {
    pub fn name(name: &str) -> Self {
        Self::Name(name[..name.floor_char_boundary(MAX_NAME)].to_owned())
    }
}

impl Message for Aside {
    const CHANNEL: Channel = Channel::Control;
}

/// A viewer that has proved itself, and has yet to be welcomed. Until then, no other channel is open.
pub struct PendingViewer {
    connection: Connection,
    proven: Proven,
    capabilities: Vec<Capability>,
    name: String,
}

/// As [`admit`](super::admit), up to the welcome. Returns what `judge` does.
pub async fn authenticate<T>(
    mut connection: Connection,
    key: &HostKey,
    requirements: &AuthRequirements,
    judge: impl FnOnce(Attempt) -> Result<T, Reason>,
) -> Result<(PendingViewer, T), Ended> {
    let binding = connection.binding.clone();
    let (exchange, challenge) = step(&mut connection, |hello| {
        HostExchange::new(hello, key.identity(), requirements, &binding)
    })
    .await?;
    connection.send_raw(Channel::Control, &challenge)?;

    let capabilities = exchange.options.capabilities.clone();
    let mut name = String::new();
    if capabilities.contains(&Capability::ASK) {
        name = step(&mut connection, |message| match message.decode()? {
            Aside::Name(name) if name.len() <= MAX_NAME => Ok(name),
            _ => Err(Reason::malformed("no name, or one that is too long")),
        })
        .await?;
    }

    let (proven, verdict) = step(&mut connection, |proof| {
        let (proven, attempt) = exchange.handle_proof(proof)?;
        let verdict = judge(attempt).map_err(|reason| as_known(reason, &capabilities))?;
        Ok((proven.ok_or(Reason::WrongSecret)?, verdict))
    })
    .await?;

    Ok((
        PendingViewer {
            connection,
            proven,
            capabilities,
            name,
        },
        verdict,
    ))
}

impl PendingViewer {
    /// What it calls itself, unchecked. It may be empty.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Keeps it waiting for `answer`, at most once. That is given the time it has: `patience`, or less if the viewer
    /// cannot be told to wait. An error turns the viewer away.
    pub async fn wait<T, F: Future<Output = Result<T, Reason>>>(
        &mut self,
        mut patience: Duration,
        answer: impl FnOnce(Duration) -> F,
    ) -> Result<T, Ended> {
        if self.capabilities.contains(&Capability::ASK) {
            let seconds = patience.as_secs().try_into().unwrap_or(u32::MAX);
            self.connection
                .send_raw(Channel::Control, &encode(&Aside::Waiting { seconds }))?;
        } else {
            patience = patience.min(VERDICT_TIME - MARGIN);
        }

        let answer = tokio::select! {
            answer = answer(patience) => answer,
            message = self.connection.recv() => message.map(|_| Err(Reason::out_of_order("a message before the welcome")))?,
        };
        or_close(
            &mut self.connection,
            answer.map_err(|reason| as_known(reason, &self.capabilities)),
        )
        .await
    }

    /// Turns it away.
    pub async fn refuse(mut self, reason: Reason) -> Ended {
        self.connection.close(as_known(reason, &self.capabilities)).await
    }

    /// Lets it in.
    pub fn welcome(self, key: &HostKey, grant: Grant) -> Result<Session, Ended> {
        let Self {
            mut connection,
            proven,
            capabilities,
            name,
        } = self;

        let Grant { permissions, is_paired } = grant;
        connection.open_channels();
        connection.capabilities = capabilities.clone();
        connection.send_raw(Channel::Control, &proven.welcome(key, grant))?;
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

/// The nearest reason that the viewer knows for a refusal.
fn as_known(reason: Reason, capabilities: &[Capability]) -> Reason {
    match reason {
        Reason::Declined | Reason::Unanswered | Reason::Paused if !capabilities.contains(&Capability::ASK) => {
            Reason::Dismissed
        }
        other => other,
    }
}
