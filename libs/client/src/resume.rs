//! Resumes a broken session without a secret, by the session's resume key, or by the key of a device that is paired or
//! is in the host's fleet.

use std::time::{Duration, Instant};

use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{ConnectError, Target};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Session};

use crate::client::Client;
use crate::error::Error;
use crate::fleet::FleetLookup;

/// How long to keep trying. The host remembers a broken session for as long.
const RESUME_TIMEOUT: Duration = Duration::from_secs(5 * 60);
/// The same while the host reboots.
const REBOOT_TIMEOUT: Duration = Duration::from_secs(15 * 60);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A session that breaks sooner than this counts as short.
const SHORT_SESSION: Duration = Duration::from_secs(10);
/// After this many short sessions in a row, the fault is taken to be the session's and not the network's.
const MAX_SHORT_SESSIONS: u32 = 4;
/// A host cannot tell a key that it has forgotten from one that it never had, so this names both causes.
const FORGOTTEN: &str = "the host no longer has this session, as it was broken for more than five minutes or the host has \
    restarted; connect again, with --remember to return by yourself next time";

/// Replaces a session that the network has broken. [`Client::connect_resumable`] makes one.
pub struct Reconnector {
    client: Client,
    host: HostIdentity,
    /// The keys that the host may know, the likeliest first.
    keys: Vec<DeviceKey>,
    /// The device's key, if the host is in its fleet. It is tried last.
    member_key: Option<DeviceKey>,
    is_paired: bool,
    is_rebooting: bool,
    connected_at: Instant,
    short_sessions: u32,
}

/// Why one attempt to resume has failed.
enum AttemptError {
    /// The host is out of reach for now.
    Transient,
    /// The host has answered, or is known to have forgotten the session.
    Ended(Ended),
}

impl From<Ended> for AttemptError {
    fn from(ended: Ended) -> Self {
        if ended.is_network_failure() {
            Self::Transient
        } else {
            Self::Ended(ended)
        }
    }
}

impl Client {
    /// Like [`Self::connect`], but leaves a resume key with the host. The key is valid for this session only, and both
    /// ends keep it only in memory.
    pub async fn connect_resumable(mut self, channel: Channel) -> Result<(Session, Reconnector), Error> {
        let registered = self.companion.as_ref().map(|(key, _)| key.clone());
        let resume_key = registered.unwrap_or_else(DeviceKey::generate);
        self.resume_key = Some(resume_key.clone());
        let session = self.connect(channel).await?;

        let mut keys = vec![resume_key];
        if session.is_paired
            && let Some(device) = &self.device
        {
            keys.push(device.key()?);
        }

        let mut member_key = None;
        if session.capabilities.contains(&Capability::FLEET)
            && self.companion.is_none()
            && let Some(device) = &self.device
            && matches!(self.look_up(session.host).await, FleetLookup::Known { .. })
        {
            member_key = Some(device.key()?);
        }

        let reconnector = Reconnector {
            client: self,
            host: session.host,
            keys,
            member_key,
            is_paired: session.is_paired,
            is_rebooting: false,
            connected_at: Instant::now(),
            short_sessions: 0,
        };
        Ok((session, reconnector))
    }

    async fn look_up(&self, host: HostIdentity) -> FleetLookup {
        match &self.fleet {
            Some(fleet) => fleet.look_up(host, false).await,
            None => FleetLookup::Unknown,
        }
    }
}

impl Reconnector {
    /// The host that the session is with.
    pub fn target(&self) -> &Target {
        self.client.target()
    }

    /// Whether the client asked for its device to be remembered, and the host has not done so.
    pub fn is_pairing_refused(&self) -> bool {
        self.client.wants_pairing() && !self.is_paired && !self.target().is_autocontrol()
    }

    /// Notes that the host has been asked to reboot. The next [`Self::resume`] then waits up to 15 minutes for it.
    pub fn expect_reboot(&mut self) {
        self.is_rebooting = true;
    }

    /// Whether the host will know this client after it has started again.
    fn survives_restart(&self) -> bool {
        self.is_paired || self.member_key.is_some() || self.is_rebooting
    }

    /// Whether a session that has `ended` in this way can be resumed. A paired device also waits for a stopped host.
    pub fn may_resume(&self, ended: &Ended) -> bool {
        ended.is_network_failure() || (self.survives_restart() && *ended == Ended::ByPeer(Reason::HostStopped))
    }

    /// Reconnects after the session has `ended`, trying for up to five minutes or until the host refuses.
    /// The error is how the session has ended for good.
    pub async fn resume(&mut self, ended: Ended) -> Result<Session, Ended> {
        if self.connected_at.elapsed() < SHORT_SESSION {
            self.short_sessions += 1;
        } else {
            self.short_sessions = 0;
        }
        if self.short_sessions > MAX_SHORT_SESSIONS || self.target().is_autocontrol() {
            return Err(ended);
        }

        let mut last_error = ended;
        let limit = if self.is_rebooting {
            REBOOT_TIMEOUT
        } else {
            RESUME_TIMEOUT
        };
        let result = tokio::time::timeout(limit, self.retry(&mut last_error)).await;
        self.is_rebooting = false;
        self.connected_at = Instant::now();
        result.unwrap_or(Err(last_error))
    }

    /// Tries until the host admits or refuses the client. `last_error` is kept up to date, in case time runs out.
    async fn retry(&self, last_error: &mut Ended) -> Result<Session, Ended> {
        tokio::time::sleep(RETRY_INTERVAL * self.short_sessions.saturating_sub(1)).await;
        loop {
            match self.attempt().await {
                Ok(session) => {
                    self.client.roam(&session);
                    return Ok(session);
                }
                // A host that is paused or full still keeps the session.
                Err(AttemptError::Ended(ended @ Ended::ByPeer(Reason::Paused | Reason::Full))) => {
                    if ended != *last_error {
                        log::warn!("waiting to reconnect: {ended}");
                    }
                    *last_error = ended;
                }
                Err(AttemptError::Ended(ended)) => return Err(ended),
                Err(AttemptError::Transient) => {}
            }

            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    /// Tries each key once.
    async fn attempt(&self) -> Result<Session, AttemptError> {
        let host_restarted = || AttemptError::Ended(Ended::Lost("the host has stopped or restarted".to_owned()));
        let login_options = self.client.login_options();

        for (index, key) in self.keys.iter().chain(&self.member_key).enumerate() {
            let greeting = match self.client.greet(&login_options, |host| host == self.host).await {
                Ok(greeting) => greeting,
                Err(Error::Ended(ended)) => return Err(ended.into()),
                Err(Error::Unreachable(error)) => {
                    log::debug!("{error}");
                    // A host that is not running has forgotten the session. It knows only a paired device again, and a
                    // viewer that has rebooted it.
                    if matches!(error, ConnectError::Refused { .. }) && !self.survives_restart() {
                        return Err(host_restarted());
                    }
                    return Err(AttemptError::Transient);
                }
                Err(_) => return Err(AttemptError::Transient),
            };
            if greeting.host() != self.host {
                return Err(AttemptError::Ended(Ended::Here(Reason::Impostor)));
            }

            let result = match self.client.look_up(self.host).await {
                FleetLookup::Known { id_token } if index == self.keys.len() => {
                    greeting.prove_member(key, id_token).await
                }
                _ => greeting.prove_key(key).await,
            };
            match result {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => {}
                result => return Ok(result?),
            }
        }

        if self.is_paired {
            Err(AttemptError::Ended(Ended::ByPeer(Reason::Revoked)))
        } else {
            Err(AttemptError::Ended(Ended::Lost(FORGOTTEN.to_owned())))
        }
    }
}
