//! A call: a viewer's socket and its host's, joined.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use farhand_protocol::Source;
use farhand_protocol::rendezvous::{Call, FromServer, Refusal};
use futures_util::{SinkExt, StreamExt};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::Message;

use crate::http::{Socket, say};
use crate::limits::Throttle;
use crate::node::{Node, lock};
use crate::turn_users::User;

const ANSWER_TIME: Duration = Duration::from_secs(8);
/// More bytes than setting up WebRTC takes.
const SIGNALING: usize = 32 << 10;
/// Each end says something at least once a minute.
pub const PATIENCE: Duration = Duration::from_secs(150);

/// One end of a call's inside. It holds two messages each way, so a slow reader slows the writer.
pub struct End {
    pub to_other: mpsc::Sender<Bytes>,
    pub from_other: mpsc::Receiver<Bytes>,
}

impl End {
    pub fn pair() -> (Self, Self) {
        let (there, from_here) = mpsc::channel(2);
        let (back, from_there) = mpsc::channel(2);
        (
            Self {
                to_other: there,
                from_other: from_there,
            },
            Self {
                to_other: back,
                from_other: from_here,
            },
        )
    }
}

/// A call's TURN user, which is given back when this is dropped.
struct TakenUser<'a>(&'a Node, User);

impl Drop for TakenUser<'_> {
    fn drop(&mut self) {
        lock(&self.0.turn_users).give_back(self.1);
    }
}

pub async fn call(node: &Node, socket: &mut Socket, id: &str, from: SocketAddr) -> Result<(), Refusal> {
    let _call = node.calls.try_acquire().map_err(|_| Refusal::Busy)?;
    let id = id.parse().map_err(|_| Refusal::Offline)?;
    let user = TakenUser(node, lock(&node.turn_users).take(from.ip().into()));
    let call = Call {
        ticket: user.1.new_ticket(),
        from,
    };
    let (answer, answered) = oneshot::channel();
    lock(&node.waiting).insert(call.ticket.clone(), answer);

    let ring = async {
        // The host may answer at any node, even if it is registered at this one.
        let from_afar = match &node.cluster {
            Some(cluster) => Some(cluster.await_answer(&call.ticket).await?),
            None => None,
        };
        let is_here = match node.ring(id, &call) {
            Some(false) => return Err(Refusal::Busy),
            here => here.is_some(),
        };

        // Even a host that seems to be here may have lost this connection and moved on to another node.
        let elsewhere = async {
            let rung = match &node.cluster {
                Some(cluster) => cluster.ring(id, &call).await,
                None => Err(Refusal::Offline),
            };
            rung.err().filter(|_| !is_here)
        };

        tokio::select! {
            Some(refusal) = elsewhere => Err(refusal),
            Ok(end) = answered => Ok(end),
            Some(end) = async { from_afar?.await } => Ok(end),
            else => Err(Refusal::Offline),
        }
    };

    let end = timeout(ANSWER_TIME, ring).await.unwrap_or(Err(Refusal::Offline));
    lock(&node.waiting).remove(&call.ticket);

    let end = end?;
    let _counted = node.metrics.count_call();
    pump(node, socket, &call.ticket, end, Some(from.ip().into())).await
}

/// Runs `on_join` once the ticket has proved good.
pub async fn answer(node: &Node, socket: &mut Socket, ticket: &str, on_join: impl FnOnce()) -> Result<(), Refusal> {
    let waiting = lock(&node.waiting).remove(ticket);
    let end = match (waiting, &node.cluster) {
        (Some(viewer), _) => {
            let (ours, theirs) = End::pair();
            viewer.send(theirs).map(|()| ours).map_err(|_| Refusal::Offline)?
        }
        (None, Some(cluster)) => cluster.answer(ticket).await?,
        (None, None) => return Err(Refusal::Offline),
    };

    on_join();
    pump(node, socket, ticket, end, None).await
}

/// Carries bytes both ways until either stops. Both directions are charged at the viewer's end, to its `source`.
async fn pump(
    node: &Node,
    socket: &mut Socket,
    ticket: &str,
    mut end: End,
    source: Option<Source>,
) -> Result<(), Refusal> {
    say(
        socket,
        &FromServer::Joined {
            ice: node.ice_servers(ticket),
        },
    )
    .await;

    let charge = async |throttle: &mut Throttle, bytes: usize| {
        let (Some(source), now) = (source, Instant::now()) else {
            return Ok(());
        };

        node.metrics.count_relayed(bytes);

        // Signaling goes on beyond the quota, so that direct sessions still work.
        if !lock(&node.limits).relay(now, source, bytes) && throttle.total + bytes > SIGNALING {
            return Err(Refusal::OverQuota);
        }

        if let Some(until) = throttle.pass(now, bytes) {
            tokio::time::sleep_until(until.into()).await;
        }
        Ok(())
    };

    let (mut sink, mut stream) = socket.split();
    let inward = async {
        let mut throttle = Throttle::new(node.relay_rate);
        while let Ok(Some(Ok(message))) = timeout(PATIENCE, stream.next()).await {
            charge(&mut throttle, message.len()).await?;
            if let Message::Binary(bytes) = message
                && !bytes.is_empty()
                && end.to_other.send(bytes).await.is_err()
            {
                // What the other end said last is still to be passed on.
                return std::future::pending().await;
            }
        }
        Ok(())
    };

    let outward = async {
        let mut throttle = Throttle::new(node.relay_rate);
        while let Some(bytes) = end.from_other.recv().await {
            charge(&mut throttle, bytes.len()).await?;
            if !matches!(timeout(PATIENCE, sink.send(Message::Binary(bytes))).await, Ok(Ok(()))) {
                break;
            }
        }
        Ok(())
    };

    tokio::select! {
        result = inward => result,
        result = outward => result,
    }
}
