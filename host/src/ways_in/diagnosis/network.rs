//! The signaling server and the relay, tried as a viewer would: by calling this host's ID.

use farhand_desktop::Home;
use farhand_protocol::rendezvous::{IceServers, Refusal, Registration, SignalError, SignalUrl, TurnServer, ring};
use farhand_protocol::transport::Acceptor;
use farhand_protocol::{HostKey, Secret};

use super::{Check, Finding};
use crate::host_key;

type Error = Box<dyn std::error::Error + Send + Sync>;

/// Who should have this host's ID at a server.
#[derive(Clone, Copy, PartialEq)]
pub enum Holder {
    /// The running host. A second registration would push it out.
    Ours,
    /// A host is running, but with other servers, of which this may be another node.
    Perhaps,
    Nobody,
}

pub async fn check(nodes: &[String], home: &Home, holder: impl Fn(&String) -> Holder) -> [Check; 2] {
    let mut faults = Vec::new();
    let mut servers = None;
    for node in nodes {
        match call(node, home, holder(node)).await {
            Ok(handed_out) => servers = servers.or(Some(handed_out)),
            Err(why) if why.to_string().contains(node) => faults.push(why.to_string()),
            Err(why) => faults.push(format!("{node}: {why}")),
        }
    }

    let server = match (nodes, &faults[..]) {
        ([], _) => {
            Finding::Skipped("not configured; to be reached by ID from other networks, give --signal".to_owned())
        }
        (_, []) => Finding::Works(format!("a call to this host's ID gets through {}", nodes.join(" and "))),
        _ => Finding::Fails(faults.join(". ")),
    };

    let relay = match servers.map(|servers| servers.turn) {
        Some(Some(account)) => relay(account).await,
        Some(None) => Finding::Skipped("not configured at the server; for a faster relay, give it --turn".to_owned()),
        None if nodes.is_empty() => Finding::Skipped("not configured, as it is the server that names it".to_owned()),
        None => Finding::Skipped("not tried, as it is the server that names it".to_owned()),
    };

    [
        server.named("server", "check --signal"),
        relay.named("relay", "run `farhand-turn check` on it"),
    ]
}

async fn call(node: &str, home: &Home, holder: Holder) -> Result<IceServers, Error> {
    let url: SignalUrl = node.parse()?;
    let key = host_key(home)?;
    match ring(&url, key.identity().id).await {
        Ok(_) if holder == Holder::Nobody => {
            Err("another host is online with this ID; give each machine a host-key.json of its own".into())
        }
        Err(SignalError::Refused(Refusal::Offline)) if holder == Holder::Ours => {
            Err("the running host is not registered there; its log says why, and it tries again within 10 s".into())
        }
        Err(SignalError::Refused(Refusal::Offline)) => stand_in(&url, &key).await,
        rung => Ok(rung?),
    }
}

/// Registers as `serve` would, for the length of one call.
async fn stand_in(url: &SignalUrl, key: &HostKey) -> Result<IceServers, Error> {
    let enrolment = std::env::var("FARHAND_ENROL_SECRET")
        .ok()
        .and_then(|secret| Secret::new(&secret));
    let acceptor = Acceptor::new()?;
    let mut registration = Registration::open(url, key, enrolment.as_ref()).await?;
    let answer = async {
        loop {
            match registration.next_call().await {
                Ok(call) => drop(acceptor.answer(url, &call).await),
                Err(error) => break error,
            }
        }
    };

    tokio::select! {
        rung = ring(url, key.identity().id) => Ok(rung?),
        error = answer => Err(error.into()),
    }
}

async fn relay(account: TurnServer) -> Finding {
    let work = move || {
        let checked = farhand_turn::check(&account, |_, _| {});
        checked
            .map(|()| {
                format!(
                    "turn:{} opens allocations, and passes packets between them",
                    account.address
                )
            })
            .into()
    };

    tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|panic| Finding::Fails(panic.to_string()))
}
