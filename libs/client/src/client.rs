//! Reaches a host and gets in: what the window and every subcommand begin with.

mod autocontrol;
mod known_hosts;
mod piped;
mod prompt;
mod resume;
mod trouble;

use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure, parse_list};
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::handshake::{self, Greeting, Introduction, Pairing};
use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{self, Directory, Target};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Secret, Session};
use known_hosts::KnownHosts;
pub use piped::with_pipes;
pub use resume::WayBack;
use serde::{Deserialize, Serialize};
pub use trouble::{Need, Trouble, failure};

use crate::preferences::Preferences;

/// How long a host may take over its greeting.
const ANSWER_TIME: Duration = Duration::from_secs(15);
/// A host that asks us to wait no longer than this, in seconds, is waited for.
const SHORT_WAIT: u32 = 4;

#[derive(Clone, clap::Args)]
#[group(id = "client")]
pub struct Options {
    /// Look for an ID at this signaling server, or these nodes of one
    #[arg(long, global = true, value_name = "URL", env = "FARHAND_SIGNAL")]
    pub signal: Option<String>,
    /// Do not look for an ID on the local network
    #[arg(long, global = true)]
    pub no_mdns: bool,
    /// Ask the host to remember this device, so that it needs no secret next time
    #[arg(long, global = true)]
    pub remember: bool,
}

#[derive(Serialize, Deserialize)]
struct OwnKey {
    key: DeviceKey,
}

/// The way to one host.
pub struct Client {
    pub target: Target,
    directory: Directory,
    wants_pairing: bool,
    /// Whether a secret may be asked for on standard input.
    can_ask: bool,
    typed: Option<Typed>,
    /// Whether an AutoControl host, which sends files unasked, may do so.
    pub takes_files: bool,
    /// Hears that the host is asking its user.
    on_waiting: Arc<dyn Fn() + Send + Sync>,
    home: Home,
    /// The key with which the session can be resumed, for one that may need that.
    session_key: Option<DeviceKey>,
}

/// What the user has given in a window.
#[derive(Clone, Default)]
pub struct Typed {
    pub secret: Option<Secret>,
    pub totp: Option<Secret>,
    /// A changed key that they have chosen to trust. It is pinned only once the host has proved it.
    pub trusted: Option<HostIdentity>,
}

fn known_hosts(home: &Home) -> Store<KnownHosts> {
    home.store("known-hosts.json", 1)
}

impl Client {
    pub fn new(target: Target, options: &Options) -> Result<Self, Failure> {
        let home = Home::find()?;
        let mut directory = Directory::default();
        let signal = match options.signal.clone().filter(|given| !given.trim().is_empty()) {
            None if target.id().is_some() => Preferences::load_or_default(&home).signal,
            given => given.unwrap_or_default(),
        };
        directory.signal = parse_list(&signal).map_err(|why| Exit::Usage.because(why))?;
        directory.uses_mdns = !options.no_mdns;
        Ok(Self {
            target,
            directory,
            wants_pairing: options.remember,
            can_ask: true,
            typed: None,
            takes_files: false,
            on_waiting: Arc::new(|| log::warn!("waiting for the host's user to accept")),
            home,
            session_key: None,
        })
    }

    /// One for a window, which asks for what is missing and then tries again.
    pub fn with_typed(self, typed: Typed, on_waiting: impl Fn() + Send + Sync + 'static) -> Self {
        Self {
            typed: Some(typed),
            on_waiting: Arc::new(on_waiting),
            ..self
        }
    }

    /// One that never asks for a secret, as standard input is not for that.
    pub fn unattended(self) -> Self {
        Self { can_ask: false, ..self }
    }

    /// A session in which `channel` can be used.
    pub async fn connect(&self, channel: Channel) -> Result<Session, Failure> {
        Ok(self.try_connect(channel).await?)
    }

    async fn try_connect(&self, channel: Channel) -> Result<Session, Trouble> {
        if self.target.is_autocontrol() {
            return self.connect_autocontrol(channel).await;
        }

        let store = known_hosts(&self.home);
        let trusted = self.typed.as_ref().and_then(|typed| typed.trusted);
        let amend = |known: Option<KnownHosts>| known.unwrap_or_default().trusting(&self.target, trusted);
        let known = amend(store.load()?);
        let mut session = self.log_in(&known).await?;
        if trusted.is_some() || !known.has(&self.target) || known.is_paired(session.host) != session.is_paired {
            store.update(|known| amend(known).with(&self.target, session.host, session.is_paired))?;
        }

        if self.wants_pairing && !session.is_paired {
            log::warn!(
                "the host has not remembered this device; with a one-time code, it must be started with --pairing; \
                 otherwise see its log"
            );
        }

        log::info!(
            "connected to host {:#} over {}, {}",
            session.host.id,
            session.connection.transport(),
            session.connection.route()
        );

        if let Err(reason) = check_usable(&session, channel) {
            session.connection.close(Reason::Goodbye).await;
            return Err(match reason {
                Reason::NotPermitted { .. } => Ended::Here(reason).into(),
                _ => Exit::Refused.because(reason).into(),
            });
        }
        Ok(session)
    }

    /// Whether the host is there, and is the one that was pinned. This spends no guess and no code.
    pub async fn probe(mut self) -> Result<(), Trouble> {
        if self.target.is_autocontrol() {
            return Err(Exit::Failed
                .because("such a host would take a probe for a failed login")
                .into());
        }

        // TLS is the least work for both ends, and for a signaling server.
        self.target = format!("tls://{}", self.target.location())
            .parse()
            .ok()
            .filter(|_| self.target.transport().is_none())
            .unwrap_or(self.target);

        self.greet(&known_hosts(&self.home).load()?.unwrap_or_default())
            .await?
            .leave()
            .await;
        Ok(())
    }

    async fn log_in(&self, known: &KnownHosts) -> Result<Session, Trouble> {
        let mut greeting = self.greet(known).await?;
        if known.is_paired(greeting.host()) {
            match greeting.prove_key(&self.device_key()?).await {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => greeting = self.greet(known).await?,
                result => return Ok(result?),
            }
        }

        let host = format!("{:#}", greeting.host().id);
        let needs_totp = greeting.needs_totp();
        let (secret, totp) = match self.given() {
            (Some(secret), totp) if totp.is_some() || !needs_totp => (secret, totp),
            _ => {
                let need = Need {
                    host,
                    kind: greeting.secret_kind(),
                    needs_totp,
                };
                // No host is kept waiting for the typing.
                greeting.leave().await;

                let secrets = self.secrets(need)?;
                greeting = self.greet(known).await?;
                secrets
            }
        };

        let totp = || {
            totp.as_ref()
                .filter(|_| needs_totp)
                .map(|code| code.reveal().replace(char::is_whitespace, ""))
        };
        let mut proven = greeting.prove(&secret, totp()).await;
        if let Err(Ended::ByPeer(Reason::TooManyGuesses {
            retry_after_s: wait @ ..=SHORT_WAIT,
        })) = proven
        {
            tokio::time::sleep(Duration::from_secs(wait.into())).await;
            proven = self.greet(known).await?.prove(&secret, totp()).await;
        }

        proven.map_err(|ended| match ended {
            Ended::ByPeer(Reason::WrongSecret) if needs_totp => Trouble::WrongTotp,
            other => other.into(),
        })
    }

    /// The secret and the time-based code, as far as they can be had without asking. A window asks for its own, as
    /// one token in the environment would cost a wrong guess at every other host.
    fn given(&self) -> (Option<Secret>, Option<Secret>) {
        let variable = |name| std::env::var(name).ok().and_then(|text| Secret::new(&text));
        match &self.typed {
            Some(typed) => (typed.secret.clone(), typed.totp.clone()),
            None => (variable("FARHAND_TOKEN"), variable("FARHAND_TOTP")),
        }
    }

    /// The same, with what is missing asked for.
    fn secrets(&self, need: Need) -> Result<(Secret, Option<Secret>), Trouble> {
        match self.given() {
            (Some(secret), totp) if totp.is_some() || !need.needs_totp => Ok((secret, totp)),
            _ if self.typed.is_some() => Err(Trouble::NeedsSecret(need)),
            (secret, _) if !self.can_ask => {
                let name = if secret.is_some() {
                    "FARHAND_TOTP"
                } else {
                    "FARHAND_TOKEN"
                };
                let why = format!(
                    "host {} asks for a secret; set {name}, or connect once with --remember",
                    need.host
                );
                Err(Exit::Refused.because(why).into())
            }
            (secret, totp) => {
                let secret = secret.map_or_else(|| prompt::secret(&need.host, need.kind), Ok)?;
                Ok((
                    secret,
                    if need.needs_totp && totp.is_none() {
                        Some(prompt::totp(&need.host)?)
                    } else {
                        totp
                    },
                ))
            }
        }
    }

    fn device_key(&self) -> Result<DeviceKey, StoreError> {
        Ok(self
            .home
            .store("device-key.json", 1)
            .load_or_create(|| OwnKey {
                key: DeviceKey::generate(),
            })?
            .key)
    }

    fn introduction(&self) -> Introduction {
        let mut introduction = Introduction::new(Capability::all(farhand_codec::HAS_H264));
        introduction.capabilities.push(Capability::COMMAND_KEY);
        introduction.capabilities.push(Capability::SPARSE_FILES);
        introduction.name = Some(farhand_desktop::machine_name());
        introduction.resume = self.session_key.as_ref().map(DeviceKey::id);
        introduction
    }

    /// A host that is not the one asked for gets no proof, and so not even one guess at the secret.
    async fn greet(&self, known: &KnownHosts) -> Result<Greeting, Trouble> {
        let mut introduction = self.introduction();
        let pair_key = self.wants_pairing.then(|| self.device_key()).transpose()?;
        introduction.pair = pair_key.as_ref().map(|key| Pairing {
            key: key.id(),
            name: farhand_desktop::machine_name(),
        });

        let mut greeting = self
            .meet(&introduction, |host| known.conflict(&self.target, host).is_none())
            .await?;
        if let Some(key) = pair_key {
            greeting = greeting.with_pair_key(key);
        }

        let claimed = greeting.host();
        let on_waiting = self.on_waiting.clone();
        if self.target.id().is_some_and(|id| id != claimed.id) {
            return Err(Ended::Here(Reason::Impostor).into());
        }

        match known.conflict(&self.target, claimed) {
            None => Ok(greeting.on_waiting(move |_| on_waiting())),
            Some(pinned_at) => Err(Trouble::KeyChanged {
                location: self.target.location(),
                pinned_at,
                claimed,
            }),
        }
    }

    /// Greets whoever answers for the target. Anyone can claim an ID on the local network, so if that is not the
    /// expected host, the signaling server is asked alone.
    async fn meet(
        &self,
        introduction: &Introduction,
        is_expected: impl Fn(HostIdentity) -> bool,
    ) -> Result<Greeting, Trouble> {
        let greet = async |directory| {
            let connection = transport::find(&self.target, directory)
                .await
                .map_err(Trouble::Unreachable)?;
            let greeting = tokio::time::timeout(ANSWER_TIME, handshake::greet(connection, introduction.clone()));
            greeting
                .await
                .unwrap_or(Err(Ended::Here(Reason::Silent)))
                .map_err(Trouble::Ended)
        };

        let first = greet(&self.directory).await?;
        let mut afar = self.directory.clone();
        if is_expected(first.host()) || self.target.id().is_none() || !afar.uses_mdns {
            return Ok(first);
        }

        afar.uses_mdns = false;
        Ok(greet(&afar).await.unwrap_or(first))
    }

    pub fn forget(&self) -> Result<(), Failure> {
        if self.target.is_autocontrol() {
            return self.forget_autocontrol();
        }

        let store = known_hosts(&self.home);
        let target = &self.target;
        if !store.load()?.is_some_and(|known| known.has_any(target)) {
            return Err(Exit::Failed.because(format_args!(
                "no key is pinned for {}; check how it is written",
                target.location()
            )));
        }

        store.update(|known| known.unwrap_or_default().without(target))?;
        Ok(())
    }
}

/// Whether the host has `channel`, and lets this viewer use it.
fn check_usable(session: &Session, channel: Channel) -> Result<(), Reason> {
    if channel
        .capability()
        .is_some_and(|needed| !session.capabilities.contains(&needed))
    {
        return Err(Reason::failed(format_args!(
            "the host has no {channel:?} channel; update it"
        )));
    }

    match channel
        .permission()
        .filter(|&needed| !session.permissions.contains(needed))
    {
        Some(needed) => Err(Reason::NotPermitted {
            permission: needed.to_string(),
        }),
        None => Ok(()),
    }
}
