//! Gets a broken session back, with no secret: by the key that was made for it, or that of a paired device.

use std::time::Duration;

use farhand_actions::terminal::Failure;
use farhand_protocol::message::Channel;
use farhand_protocol::transport::{self, ConnectError};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Session, handshake};

use super::{Client, in_time};

/// As long as the host remembers the session.
const PATIENCE: Duration = Duration::from_secs(5 * 60);
const PAUSE: Duration = Duration::from_secs(1);

pub struct WayBack {
    client: Client,
    host: HostIdentity,
    /// Those that the host may know, the likeliest first.
    keys: Vec<DeviceKey>,
}

impl WayBack {
    /// A session in which `channel` can be used, and the means to resume it.
    pub async fn connect(mut client: Client, channel: Channel) -> Result<(Session, Self), Failure> {
        let mut keys = vec![client.session_key.insert(DeviceKey::generate()).clone()];
        let session = client.connect(channel).await?;
        if session.is_paired {
            keys.push(client.device_key()?);
        }
        let host = session.host;
        Ok((session, Self { client, host, keys }))
    }

    /// Tries until it succeeds, or it is plain that it will not. The error is how the session ended.
    pub async fn resume(&self, broke: Ended) -> Result<Session, Ended> {
        let keep_trying = async {
            loop {
                match self.try_once().await {
                    Ok(session) => return Ok(session),
                    Err(Some(verdict)) => return Err(verdict),
                    Err(None) => tokio::time::sleep(PAUSE).await,
                }
            }
        };
        tokio::time::timeout(PATIENCE, keep_trying).await.unwrap_or(Err(broke))
    }

    /// The error is `None` if another try may do better.
    async fn try_once(&self) -> Result<Session, Option<Ended>> {
        let gone = || Some(Ended::Lost("the host has stopped or restarted".to_owned()));
        let final_word = |ended: Ended| Some(ended).filter(|ended| !ended.is_breakdown());
        for key in &self.keys {
            let connection = transport::find(&self.client.target, &self.client.directory).await.map_err(|error| {
                log::debug!("{error}");
                // A host that is not running has forgotten the session, and can know only a paired device again.
                gone().filter(|_| matches!(error, ConnectError::Refused { .. }) && self.keys.len() == 1)
            })?;
            let greeting =
                in_time(handshake::greet(connection, self.client.introduction())).await.map_err(final_word)?;
            if greeting.host() != self.host {
                return Err(Some(Ended::Here(Reason::Impostor)));
            }
            match in_time(greeting.prove_key(key)).await {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => {}
                result => return result.map_err(final_word),
            }
        }
        Err(if self.keys.len() == 1 { gone() } else { Some(Ended::ByPeer(Reason::Revoked)) })
    }
}
