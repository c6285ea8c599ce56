//! Several servers as one service, over NATS.
//!
//! Each call is offered to every node, and the one that has the host replies. So nothing
//! records where a host is, and a node that dies leaves nothing stale behind. A call whose two sockets are on different
//! nodes crosses as requests, each sent when the last has been taken.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, ServerAddr, Subscriber};
use bytes::Bytes;
use farhand_protocol::HostId;
use farhand_protocol::rendezvous::{Call, Refusal};
use futures_util::StreamExt;
use tokio::time::timeout;

use crate::Error;
use crate::calls::{End, PATIENCE};
use crate::node::Node;

const CALLS: &str = "farhand.call";
/// With no reply in this long, no node has the host.
const RING_TIME: Duration = Duration::from_millis(1500);

pub struct Cluster {
    pub client: Client,
}

impl Cluster {
    pub async fn join(urls: &[String]) -> Result<Self, Error> {
        let servers: Vec<ServerAddr> = urls
            .iter()
            .map(|url| url.parse())
            .collect::<Result<_, _>>()
            .map_err(|_| "--nats takes URLs such as nats://192.0.2.7:4222")?;
        let options = match servers.first().map(|server| (server.username(), server.password())) {
            Some((Some(user), Some(password))) => {
                ConnectOptions::with_user_and_password(user.to_owned(), password.to_owned())
            }
            Some((Some(token), None)) => ConnectOptions::with_token(token.to_owned()),
            _ => ConnectOptions::new(),
        };

        let client = options.no_echo().request_timeout(Some(PATIENCE)).connect(servers).await;
        Ok(Self {
            client: client.map_err(|cause| {
                format!("cannot reach NATS ({cause}); check --nats, and that nats-server is running")
            })?,
        })
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// Starts passing other nodes' calls to the hosts that are here.
    pub async fn forward_calls(&self, node: Arc<Node>) -> Result<(), Error> {
        let mut calls = self.client.subscribe(CALLS).await?;
        let client = self.client.clone();
        client.flush().await?;
        tokio::spawn(async move {
            while let Some(message) = calls.next().await {
                if let (Ok((id, call)), Some(reply)) = (
                    serde_json::from_slice::<(HostId, Call)>(&message.payload),
                    message.reply,
                ) && node.ring(id, &call) == Some(true)
                {
                    let _ = client.publish(reply, Bytes::new()).await;
                }
            }
        });
        Ok(())
    }

    pub async fn ring(&self, id: HostId, call: &Call) -> Result<(), Refusal> {
        if !self.is_connected() {
            return Err(Refusal::Unavailable);
        }

        let payload = serde_json::to_vec(&(id, call)).expect("a call is plain data");
        timeout(RING_TIME, self.client.request(CALLS, payload.into()))
            .await
            .ok()
            .and_then(Result::ok)
            .map(drop)
            .ok_or(Refusal::Offline)
    }

    /// Starts listening for the host to answer `ticket` at another node. The result waits for that.
    pub async fn await_answer(&self, ticket: &str) -> Result<impl Future<Output = Option<End>> + use<>, Refusal> {
        let mut inbox = self
            .client
            .subscribe(subject(ticket, "viewer"))
            .await
            .map_err(|_| Refusal::Unavailable)?;
        let client = self.client.clone();
        let other = subject(ticket, "host");
        Ok(async move {
            client.publish(inbox.next().await?.reply?, Bytes::new()).await.ok()?;
            Some(bridge(client, inbox, other))
        })
    }

    /// Joins the viewer who waits for `ticket` at another node.
    pub async fn answer(&self, ticket: &str) -> Result<End, Refusal> {
        // It comes from outside, and must not become a wildcard.
        if ticket.len() != 32 || !ticket.chars().all(|c| c.is_ascii_hexdigit()) {
            return Err(Refusal::Offline);
        }

        let inbox = self
            .client
            .subscribe(subject(ticket, "host"))
            .await
            .map_err(|_| Refusal::Unavailable)?;
        let joined = timeout(RING_TIME, self.client.request(subject(ticket, "viewer"), Bytes::new())).await;
        joined.ok().and_then(Result::ok).ok_or(Refusal::Offline)?;
        Ok(bridge(self.client.clone(), inbox, subject(ticket, "viewer")))
    }
}

fn subject(ticket: &str, end: &str) -> String {
    format!("farhand.pipe.{ticket}.{end}")
}

/// An end whose other end is on another node. An empty message says that it has gone.
fn bridge(client: Client, mut inbox: Subscriber, other: String) -> End {
    let (
        near,
        End {
            to_other,
            mut from_other,
        },
    ) = End::pair();

    tokio::spawn(async move {
        let outward = async {
            while let Some(bytes) = from_other.recv().await
                && client.request(other.clone(), bytes).await.is_ok()
            {}
        };
        let inward = async {
            while let Some(message) = inbox.next().await.filter(|message| !message.payload.is_empty()) {
                // If our socket has gone, what it said last is still to be passed on.
                let _ = to_other.send(message.payload).await;
                if let Some(reply) = message.reply {
                    let _ = client.publish(reply, Bytes::new()).await;
                }
            }
        };

        tokio::select! {
            () = outward => {}
            () = inward => {}
        }

        let _ = client.publish(other, Bytes::new()).await;
    });
    near
}
