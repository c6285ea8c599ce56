//! Gets a broken session back, with no secret: by the key that was made for it, or that of a paired device.

use std::time::{Duration, Instant};

use farhand_protocol::message::Channel;
use farhand_protocol::transport::{ConnectError, Target};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Session};

use super::{Client, Trouble};

/// As long as the host remembers the session.
const PATIENCE: Duration = Duration::from_secs(5 * 60);
const PAUSE: Duration = Duration::from_secs(1);
/// A session that breaks sooner than this is a relapse. After this many in a row, it is the session that cannot work.
const STEADY: Duration = Duration::from_secs(10);
const MAX_RELAPSES: u32 = 4;

pub struct WayBack {
    client: Client,
    host: HostIdentity,
    /// Those that the host may know, the likeliest first.
    keys: Vec<DeviceKey>,
    is_paired: bool,
    connected_at: Instant,
    relapses: u32,
}

impl WayBack {
    /// A session in which `channel` can be used, and the means to resume it.
    pub async fn connect(mut client: Client, channel: Channel) -> Result<(Session, Self), Trouble> {
        let mut keys = vec![client.session_key.insert(DeviceKey::generate()).clone()];
        let session = client.try_connect(channel).await?;
        if session.is_paired {
            keys.push(client.device_key()?);
        }

        let way_back = Self {
            client,
            host: session.host,
            keys,
            is_paired: session.is_paired,
            connected_at: Instant::now(),
            relapses: 0,
        };

        Ok((session, way_back))
    }

    /// Whether the user has asked for this device to be remembered, and the host has not done so.
    pub fn is_pairing_refused(&self) -> bool {
        self.client.wants_pairing && !self.is_paired && !self.target().is_autocontrol()
    }

    /// Whether a session that has `ended` so may come back. A paired device also waits for a host that has stopped.
    pub fn may_resume(&self, ended: &Ended) -> bool {
        ended.is_breakdown() || (self.is_paired && *ended == Ended::ByPeer(Reason::HostStopped))
    }

    pub fn target(&self) -> &Target {
        &self.client.target
    }

    /// Tries until it succeeds, or it is plain that it will not. The error is how the session ended.
    pub async fn resume(&mut self, broke: Ended) -> Result<Session, Ended> {
        self.relapses = if self.connected_at.elapsed() < STEADY {
            self.relapses + 1
        } else {
            0
        };

        if self.relapses > MAX_RELAPSES || self.target().is_autocontrol() {
            return Err(broke);
        }

        let mut obstacle = broke;
        let keep_trying = async {
            tokio::time::sleep(PAUSE * self.relapses.saturating_sub(1)).await;
            loop {
                match self.try_once().await {
                    Ok(session) => return Ok(session),
                    // The host keeps the session meanwhile.
                    Err(Some(ended @ Ended::ByPeer(Reason::Paused | Reason::Full))) => {
                        if ended != obstacle {
                            log::warn!("waiting to reconnect: {ended}");
                        }
                        obstacle = ended;
                    }
                    Err(Some(verdict)) => return Err(verdict),
                    Err(None) => {}
                }

                tokio::time::sleep(PAUSE).await;
            }
        };

        let resumed = tokio::time::timeout(PATIENCE, keep_trying).await;
        self.connected_at = Instant::now();
        resumed.unwrap_or(Err(obstacle))
    }

    /// The error is `None` if another try may do better.
    async fn try_once(&self) -> Result<Session, Option<Ended>> {
        let gone = || Some(Ended::Lost("the host has stopped or restarted".to_owned()));
        let final_word = |ended: Ended| Some(ended).filter(|ended| !ended.is_breakdown());
        for key in &self.keys {
            let greeting = match self
                .client
                .meet(&self.client.introduction(), |host| host == self.host)
                .await
            {
                Ok(greeting) => greeting,
                Err(Trouble::Ended(ended)) => return Err(final_word(ended)),
                Err(Trouble::Unreachable(error)) => {
                    log::debug!("{error}");
                    // A host that is not running has forgotten the session, and can know only a paired device again.
                    return Err(gone().filter(|_| matches!(error, ConnectError::Refused { .. }) && !self.is_paired));
                }
                Err(_) => return Err(None),
            };

            if greeting.host() != self.host {
                return Err(Some(Ended::Here(Reason::Impostor)));
            }

            match greeting.prove_key(key).await {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => {}
                result => return result.map_err(final_word),
            }
        }

        Err(if self.is_paired {
            Some(Ended::ByPeer(Reason::Revoked))
        } else {
            gone()
        })
    }
}
