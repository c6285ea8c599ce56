//! Reaches a host and gets in: what the window and every subcommand begin with.

mod known_hosts;
mod prompt;

use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Store};
use farhand_protocol::handshake::{self, Greeting};
use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{self, Target};
use farhand_protocol::{Ended, Reason, Secret, Session};
use known_hosts::KnownHosts;

/// How long a host may take over each of its two answers.
const ANSWER_TIME: Duration = Duration::from_secs(15);
/// A host that asks us to wait no longer than this, in seconds, is waited for.
const SHORT_WAIT: u32 = 4;

fn known_hosts() -> Result<Store<KnownHosts>, Failure> {
    Ok(Home::find()?.store("known-hosts.json", 1))
}

/// A session in which `channel` can be used.
pub async fn connect(target: &Target, channel: Channel) -> Result<Session, Failure> {
    let store = known_hosts()?;
    let known = store.load()?.unwrap_or_default();
    let secret = match std::env::var("FARHAND_TOKEN").ok().and_then(|token| Secret::new(&token)) {
        Some(secret) => secret,
        None => {
            // Nobody is asked for a code to a host that is not there, and no host is kept waiting for the typing.
            let greeting = greet(target, &known).await?;
            let (id, kind) = (greeting.host().id, greeting.secret_kind());
            greeting.leave().await;
            prompt::ask(id, kind)?
        }
    };
    let mut proven = in_time(greet(target, &known).await?.prove(&secret)).await;
    if let Err(Ended::ByPeer(Reason::TooManyGuesses { retry_after_s: wait @ ..=SHORT_WAIT })) = proven {
        tokio::time::sleep(Duration::from_secs(wait.into())).await;
        proven = in_time(greet(target, &known).await?.prove(&secret)).await;
    }
    let mut session = proven.map_err(failure)?;
    if !known.has(target) {
        store.update(|known| known.unwrap_or_default().with(target, session.host))?;
    }
    log::info!("connected to host {:#} over {}", session.host.id, session.connection.transport());
    if let Err(reason) = check_usable(&session, channel) {
        session.connection.close(Reason::Goodbye).await;
        return Err(Exit::Refused.because(reason));
    }
    Ok(session)
}

/// Whether the host has `channel`, and lets this viewer use it.
pub fn check_usable(session: &Session, channel: Channel) -> Result<(), Reason> {
    if channel.capability().is_some_and(|needed| !session.capabilities.contains(&needed)) {
        return Err(Reason::failed(format_args!("the host has no {channel:?} channel; update it")));
    }
    match channel.permission().filter(|&needed| !session.permissions.contains(needed)) {
        Some(needed) => Err(Reason::NotPermitted { permission: needed.to_string() }),
        None => Ok(()),
    }
}

/// A host whose key has changed gets no proof, and so not even one guess at the secret.
async fn greet(target: &Target, known: &KnownHosts) -> Result<Greeting, Failure> {
    let connection = transport::connect(target).await.map_err(|error| Exit::Unreachable.because(error))?;
    let greeting =
        in_time(handshake::greet(connection, &Capability::all(farhand_codec::HAS_H264))).await.map_err(failure)?;
    match known.conflict(target, greeting.host()) {
        None => Ok(greeting),
        Some(pinned_at) => Err(Exit::Refused.because(format_args!(
            "the key of {} is not the one that was pinned, so this may be an impostor; \
             if the host was reinstalled or replaced, run `farhand-viewer forget {pinned_at}`",
            target.location()
        ))),
    }
}

async fn in_time<T>(answer: impl Future<Output = Result<T, Ended>>) -> Result<T, Ended> {
    tokio::time::timeout(ANSWER_TIME, answer).await.unwrap_or(Err(Ended::Here(Reason::Silent)))
}

/// What the user is told of a session that ended before its time.
pub fn failure(ended: Ended) -> Failure {
    match &ended {
        Ended::Here(reason) | Ended::ByPeer(reason) if reason.is_refusal() => Exit::Refused.because(reason),
        Ended::Here(reason @ Reason::Silent) | Ended::ByPeer(reason @ Reason::HostStopped) => {
            Exit::Unreachable.because(reason)
        }
        Ended::ByPeer(reason) => Exit::Failed.because(format_args!("the host ended the session: {reason}")),
        Ended::Lost(_) => Exit::Unreachable.because(ended),
        _ => Exit::Failed.because(ended),
    }
}

pub fn forget(target: &Target) -> Result<(), Failure> {
    let store = known_hosts()?;
    if !store.load()?.is_some_and(|known| known.has(target)) {
        return Err(Exit::Failed
            .because(format_args!("no key is pinned for {}; check the address and port", target.location())));
    }
    store.update(|known| known.unwrap_or_default().without(target))?;
    Ok(())
}
