//! Reaches a host by its ID: on the local network if it is there, and otherwise through a signaling server.

use std::time::{Duration, Instant};

use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::timeout;

use super::tls::{self, Purpose};
use super::webrtc::{self, Way};
use super::{CONNECT_TIMEOUT, ConnectError, Route, Target, Transport, connect, stream, within};
use crate::lan::Search;
use crate::mux::Role;
use crate::rendezvous::{Pipe, Refusal, SignalError, SignalUrl, open_pipe};
use crate::{Connection, HostId};

/// The server is asked at the same time, but for this long only the local network can win.
const LAN_HEAD_START: Duration = Duration::from_millis(300);
/// How long the local network is searched when there is no server or that has failed.
const LAN_PATIENCE: Duration = Duration::from_secs(3);
/// How long a signaling node may be silent before the next is asked too.
const NODE_HEAD_START: Duration = Duration::from_millis(700);
/// How long ICE may take, beyond its round trips, before the server's relay is used.
const ICE_PATIENCE: Duration = Duration::from_millis(2500);

/// Where to look for an ID.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Directory {
    /// The nodes of one signaling service, tried in turn.
    pub signal: Vec<SignalUrl>,
    /// Whether to ask the local network.
    pub uses_mdns: bool,
    /// Whether a host that can be dialled is reached by TLS, which is quicker to set up and carries bulk for less work.
    pub prefers_tls: bool,
}

/// Connects to any target, looking it up in `directory` if it is an ID.
pub async fn find(target: &Target, directory: &Directory) -> Result<Connection, ConnectError> {
    let dialled = target.transport().or(directory.prefers_tls.then_some(Transport::Tls));
    let Some(id) = target.id() else {
        return connect(&target.by(dialled)).await;
    };

    let nearby = async {
        if directory.uses_mdns {
            on_lan(id, dialled).await
        } else {
            None
        }
    };

    let afar = async {
        let not_before = Instant::now()
            + if directory.uses_mdns {
                LAN_HEAD_START
            } else {
                Duration::ZERO
            };

        let result = through(&directory.signal, id, target.transport()).await;
        tokio::time::sleep_until(not_before.into()).await;
        result
    };

    tokio::pin!(nearby);
    tokio::pin!(afar);
    tokio::select! {
        found = &mut nearby => match found {
            Some(connection) => Ok(connection),
            None => afar.await,
        },
        result = &mut afar => match result {
            Ok(connection) => Ok(connection),
            Err(error) => nearby.await.ok_or(error),
        },
    }
}

async fn on_lan(id: HostId, transport: Option<Transport>) -> Option<Connection> {
    let search = Search::start()
        .inspect_err(|error| log::debug!("no mDNS: {error}"))
        .ok()?;
    let deadline = Instant::now() + LAN_PATIENCE;
    loop {
        let sighting = tokio::time::timeout_at(deadline.into(), search.next()).await.ok()??;
        for address in sighting.addresses.into_iter().filter(|_| sighting.id == id) {
            if let Ok(Ok(connection)) = timeout(LAN_PATIENCE, connect(&Target::at(address, transport))).await {
                return Some(connection);
            }
        }
    }
}

/// Calls `id` through the first node that can serve. One that is silent holds up the next only briefly.
async fn call_any(nodes: &[SignalUrl], id: HostId) -> Result<Pipe, ConnectError> {
    let path = format!("call/{id}");
    let mut untried = nodes.iter();
    let mut calls = FuturesUnordered::new();
    let mut failure = ConnectError::NotFound { id };
    loop {
        calls.extend(untried.next().map(|url| open_pipe(url, &path)));
        match timeout(NODE_HEAD_START, calls.next()).await {
            Ok(Some(Err(
                cause @ (SignalError::Unreachable { .. } | SignalError::Refused(Refusal::Busy | Refusal::Unavailable)),
            ))) => failure = ConnectError::Signal { id, cause },
            Ok(Some(answer)) => return answer.map_err(|cause| ConnectError::Signal { id, cause }),
            Ok(None) => return Err(failure),
            Err(_still_silent) => {}
        }
    }
}

async fn through(nodes: &[SignalUrl], id: HostId, transport: Option<Transport>) -> Result<Connection, ConnectError> {
    let call = async |purpose| {
        let pipe = call_any(nodes, id).await?;
        let way = Way::Ice {
            local: pipe.local,
            server: pipe.server,
            servers: pipe.ice,
        };
        let started = Instant::now();
        let secured = within(CONNECT_TIMEOUT, tls::connect(pipe.io, "farhand", purpose)).await;
        let secured = secured.map_err(|cause| ConnectError::NotFarhand {
            address: format!("host {id:#}"),
            cause,
        })?;
        Ok((
            stream::start(secured, Role::Viewer, (Transport::Ws, Route::Relay)),
            way,
            started.elapsed(),
        ))
    };

    if matches!(transport, None | Some(Transport::WebRtc)) {
        let (signaling, way, round_trip) = call(Purpose::Signaling).await?;
        match within(ICE_PATIENCE + 15 * round_trip, webrtc::offer(signaling, way)).await {
            Ok(connection) => return Ok(connection),
            Err(cause) if transport.is_some() => {
                return Err(ConnectError::NoUdp {
                    address: id.to_string(),
                    cause,
                });
            }
            Err(cause) => log::debug!("no path for UDP: {cause}"),
        }
    }

    Ok(call(Purpose::Session).await?.0)
}
