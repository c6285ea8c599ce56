//! Reaches a host and gets in: what the window and every subcommand begin with.

mod known_hosts;
mod piped;
mod prompt;
mod resume;

use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure, parse_list};
use farhand_desktop::{Home, Store};
use farhand_protocol::handshake::{self, Greeting, Introduction, Pairing};
use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{self, ConnectError, Directory, Target};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Secret, Session};
use known_hosts::KnownHosts;
pub use piped::with_pipes;
pub use resume::WayBack;
use serde::{Deserialize, Serialize};

/// How long a host may take over each of its two answers.
const ANSWER_TIME: Duration = Duration::from_secs(15);
/// A host that asks us to wait no longer than this, in seconds, is waited for.
const SHORT_WAIT: u32 = 4;

#[derive(clap::Args)]
#[group(id = "client")]
pub struct Options {
    /// Look for an ID at this signaling server, or these nodes of one
    #[arg(long, global = true, value_name = "URL", env = "FARHAND_SIGNAL")]
    signal: Option<String>,
    /// Do not look for an ID on the local network
    #[arg(long, global = true)]
    no_mdns: bool,
    /// Ask the host to remember this device, so that it needs no secret next time
    #[arg(long, global = true)]
    remember: bool,
}

#[derive(Serialize, Deserialize)]
struct OwnKey {
    key: DeviceKey,
}

/// The way to one host.
pub struct Client {
    target: Target,
    directory: Directory,
    wants_pairing: bool,
    /// Whether a secret may be asked for on standard input.
    can_ask: bool,
    home: Home,
    /// The key with which the session can be resumed, for one that may need that.
    session_key: Option<DeviceKey>,
}

enum Unmet {
    NoConnection(ConnectError),
    NoGreeting(Ended),
}

fn known_hosts(home: &Home) -> Store<KnownHosts> {
    home.store("known-hosts.json", 1)
}

impl Client {
    pub fn new(target: Target, options: &Options) -> Result<Self, Failure> {
        let mut directory = Directory::default();
        directory.signal =
            parse_list(options.signal.as_deref().unwrap_or_default()).map_err(|why| Exit::Usage.because(why))?;
        directory.uses_mdns = !options.no_mdns;
        Ok(Self {
            target,
            directory,
            wants_pairing: options.remember,
            can_ask: true,
            home: Home::find()?,
            session_key: None,
        })
    }

    /// One that never asks for a secret, as standard input is not for that.
    pub fn unattended(self) -> Self {
        Self { can_ask: false, ..self }
    }

    /// A session in which `channel` can be used.
    pub async fn connect(&self, channel: Channel) -> Result<Session, Failure> {
        let store = known_hosts(&self.home);
        let known = store.load()?.unwrap_or_default();
        let mut session = self.log_in(&known).await?;
        if !known.has(&self.target) || known.is_paired(session.host) != session.is_paired {
            store.update(|known| known.unwrap_or_default().with(&self.target, session.host, session.is_paired))?;
        }
        if self.wants_pairing && !session.is_paired {
            log::warn!(
                "the host has not remembered this device; with a one-time code, it must be started with --pairing"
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
            return Err(Exit::Refused.because(reason));
        }
        Ok(session)
    }

    async fn log_in(&self, known: &KnownHosts) -> Result<Session, Failure> {
        let mut greeting = self.greet(known).await?;
        if known.is_paired(greeting.host()) {
            match in_time(greeting.prove_key(&self.device_key()?)).await {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => greeting = self.greet(known).await?,
                result => return result.map_err(failure),
            }
        }
        let (id, kind, needs_totp) = (greeting.host().id, greeting.secret_kind(), greeting.needs_totp());
        let given = |name| std::env::var(name).ok().and_then(|text| Secret::new(&text));
        let (secret, totp) = match (given("FARHAND_TOKEN"), given("FARHAND_TOTP")) {
            (Some(secret), totp) if totp.is_some() || !needs_totp => (secret, totp),
            (secret, totp) => {
                // No host is kept waiting for the typing.
                greeting.leave().await;
                if !self.can_ask {
                    let name = if secret.is_some() { "FARHAND_TOTP" } else { "FARHAND_TOKEN" };
                    let why = format!("host {id:#} asks for a secret; set {name}, or connect once with --remember");
                    return Err(Exit::Refused.because(why));
                }
                let secret = secret.map_or_else(|| prompt::secret(id, kind), Ok)?;
                let totp = if needs_totp && totp.is_none() { Some(prompt::totp(id)?) } else { totp };
                greeting = self.greet(known).await?;
                (secret, totp)
            }
        };
        let totp = || totp.as_ref().filter(|_| needs_totp).map(|code| code.reveal().replace(char::is_whitespace, ""));
        let mut proven = in_time(greeting.prove(&secret, totp())).await;
        if let Err(Ended::ByPeer(Reason::TooManyGuesses { retry_after_s: wait @ ..=SHORT_WAIT })) = proven {
            tokio::time::sleep(Duration::from_secs(wait.into())).await;
            proven = in_time(self.greet(known).await?.prove(&secret, totp())).await;
        }
        proven.map_err(|ended| match ended {
            Ended::ByPeer(Reason::WrongSecret) if needs_totp => Exit::Refused
                .because("the token or the time-based code is wrong, or that code has been used; try the next one"),
            other => failure(other),
        })
    }

    fn device_key(&self) -> Result<DeviceKey, Failure> {
        Ok(self.home.store("device-key.json", 1).load_or_create(|| OwnKey { key: DeviceKey::generate() })?.key)
    }

    fn introduction(&self) -> Introduction {
        let mut introduction = Introduction::new(Capability::all(farhand_codec::HAS_H264));
        introduction.resume = self.session_key.as_ref().map(DeviceKey::id);
        introduction
    }

    /// A host that is not the one asked for gets no proof, and so not even one guess at the secret.
    async fn greet(&self, known: &KnownHosts) -> Result<Greeting, Failure> {
        let mut introduction = self.introduction();
        if self.wants_pairing {
            introduction.pair = Some(Pairing { key: self.device_key()?.id(), name: farhand_desktop::machine_name() });
        }
        let greeting = self.meet(&introduction, |host| known.conflict(&self.target, host).is_none()).await;
        let greeting = greeting.map_err(|unmet| match unmet {
            Unmet::NoConnection(error) => Exit::Unreachable.because(error),
            Unmet::NoGreeting(ended) => failure(ended),
        })?;
        if self.target.id().is_some_and(|id| id != greeting.host().id) {
            return Err(Exit::Refused.because(Reason::Impostor));
        }
        match known.conflict(&self.target, greeting.host()) {
            None => Ok(greeting),
            Some(pinned_at) => Err(Exit::Refused.because(format_args!(
                "the key of {} is not the one that was pinned, so this may be an impostor; \
                 if the host was reinstalled or replaced, run `farhand-viewer forget {pinned_at}`",
                self.target.location()
            ))),
        }
    }

    /// Greets whoever answers for the target. Anyone can claim an ID on the local network, so if that is not the
    /// expected host, the signaling server is asked alone.
    async fn meet(
        &self,
        introduction: &Introduction,
        is_expected: impl Fn(HostIdentity) -> bool,
    ) -> Result<Greeting, Unmet> {
        let greet = async |directory| {
            let connection = transport::find(&self.target, directory).await.map_err(Unmet::NoConnection)?;
            in_time(handshake::greet(connection, introduction.clone())).await.map_err(Unmet::NoGreeting)
        };
        let (first, mut afar) = (greet(&self.directory).await?, self.directory.clone());
        if is_expected(first.host()) || self.target.id().is_none() || !afar.uses_mdns {
            return Ok(first);
        }
        afar.uses_mdns = false;
        Ok(greet(&afar).await.unwrap_or(first))
    }

    pub fn forget(&self) -> Result<(), Failure> {
        let (store, target) = (known_hosts(&self.home), &self.target);
        if !store.load()?.is_some_and(|known| known.has_any(target)) {
            return Err(Exit::Failed
                .because(format_args!("no key is pinned for {}; check how it is written", target.location())));
        }
        store.update(|known| known.unwrap_or_default().without(target))?;
        Ok(())
    }
}

/// Whether the host has `channel`, and lets this viewer use it.
fn check_usable(session: &Session, channel: Channel) -> Result<(), Reason> {
    if channel.capability().is_some_and(|needed| !session.capabilities.contains(&needed)) {
        return Err(Reason::failed(format_args!("the host has no {channel:?} channel; update it")));
    }
    match channel.permission().filter(|&needed| !session.permissions.contains(needed)) {
        Some(needed) => Err(Reason::NotPermitted { permission: needed.to_string() }),
        None => Ok(()),
    }
}

async fn in_time<T>(answer: impl Future<Output = Result<T, Ended>>) -> Result<T, Ended> {
    tokio::time::timeout(ANSWER_TIME, answer).await.unwrap_or(Err(Ended::Here(Reason::Silent)))
}

/// What the user is told of a session that ended before its time.
pub fn failure(ended: Ended) -> Failure {
    match &ended {
        Ended::Here(reason) | Ended::ByPeer(reason) if reason.is_refusal() => Exit::Refused.because(reason),
        Ended::ByPeer(reason @ Reason::HostStopped) => Exit::Unreachable.because(reason),
        _ if ended.is_breakdown() => Exit::Unreachable.because(ended),
        Ended::ByPeer(reason) => Exit::Failed.because(format_args!("the host ended the session: {reason}")),
        _ => Exit::Failed.because(ended),
    }
}
