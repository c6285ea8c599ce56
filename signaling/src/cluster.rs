//! Joins several servers into one service, over NATS.
//!
//! Each call is offered to every node, and the one that has the host replies. So nothing records where a host is, and a
//! node that dies leaves nothing stale behind. If a call's two sockets are on different nodes, its bytes cross as NATS
//! requests, each sent once the last has been answered.

use std::time::Duration;

use async_nats::{Client, ConnectOptions, ServerAddr, Subscriber};
use bytes::Bytes;
use farhand_protocol::HostId;
use farhand_protocol::rendezvous::{Call, Refusal};
use futures_util::StreamExt;
use tokio::time::timeout;

use crate::Error;
use crate::relay::{IDLE_TIMEOUT, RelayEnd};

const CALL_SUBJECT: &str = "farhand.call";
/// If no node replies in this time, none has the host.
const RING_TIMEOUT: Duration = Duration::from_millis(1500);

/// This node's connection to NATS.
pub struct Cluster {
    pub client: Client,
}

impl Cluster {
    /// Connects to the NATS servers, with the credentials in the first URL.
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

        let client = options
            .no_echo()
            .request_timeout(Some(IDLE_TIMEOUT))
            .connect(servers)
            .await
            .map_err(|cause| format!("cannot reach NATS ({cause}); check --nats, and that nats-server is running"))?;
        Ok(Self { client })
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// Starts passing the calls of other nodes to `ring`, which returns whether a host at this node has got the call.
    pub async fn forward_calls(&self, ring: impl Fn(HostId, &Call) -> bool + Send + 'static) -> Result<(), Error> {
        let mut calls = self.client.subscribe(CALL_SUBJECT).await?;
        let client = self.client.clone();
        client.flush().await?;

        tokio::spawn(async move {
            while let Some(message) = calls.next().await {
                if let Ok((id, call)) = serde_json::from_slice::<(HostId, Call)>(&message.payload)
                    && let Some(reply) = message.reply
                    && ring(id, &call)
                {
                    let _ = client.publish(reply, Bytes::new()).await;
                }
            }
        });
        Ok(())
    }

    /// Offers a call to the other nodes, and succeeds if one of them has the host.
    pub async fn ring(&self, id: HostId, call: &Call) -> Result<(), Refusal> {
        if !self.is_connected() {
            return Err(Refusal::Unavailable);
        }

        let payload = serde_json::to_vec(&(id, call)).expect("a call is plain data");
        match timeout(RING_TIMEOUT, self.client.request(CALL_SUBJECT, payload.into())).await {
            Ok(Ok(_reply)) => Ok(()),
            _ => Err(Refusal::Offline),
        }
    }

    /// Subscribes to the host's answer to `ticket` at another node, and returns a future that waits for it.
    pub async fn await_answer(&self, ticket: &str) -> Result<impl Future<Output = Option<RelayEnd>> + use<>, Refusal> {
        let mut inbox = self
            .client
            .subscribe(subject(ticket, "viewer"))
            .await
            .map_err(|_| Refusal::Unavailable)?;
        let client = self.client.clone();
        let other = subject(ticket, "host");

        Ok(async move {
            let answer = inbox.next().await?;
            client.publish(answer.reply?, Bytes::new()).await.ok()?;
            Some(bridge(client, inbox, other))
        })
    }

    /// Joins the viewer who waits for `ticket` at another node.
    pub async fn answer(&self, ticket: &str) -> Result<RelayEnd, Refusal> {
        // The ticket comes from a client, and must not become a wildcard in a subject.
        if ticket.len() != 32 || !ticket.chars().all(|c| c.is_ascii_hexdigit()) {
            return Err(Refusal::Offline);
        }

        let inbox = self
            .client
            .subscribe(subject(ticket, "host"))
            .await
            .map_err(|_| Refusal::Unavailable)?;

        let joined = timeout(
            RING_TIMEOUT,
            self.client.request(subject(ticket, "viewer"), Bytes::new()),
        )
        .await;
        if !matches!(joined, Ok(Ok(_))) {
            return Err(Refusal::Offline);
        }

        Ok(bridge(self.client.clone(), inbox, subject(ticket, "viewer")))
    }
}

/// Returns the subject on which one end of a call receives.
fn subject(ticket: &str, end: &str) -> String {
    format!("farhand.pipe.{ticket}.{end}")
}

/// Makes a relay end whose other end is on another node, at the subject `other`. An empty message means that an end has
/// gone.
fn bridge(client: Client, mut inbox: Subscriber, other: String) -> RelayEnd {
    let (socket_end, mut nats_end) = RelayEnd::pair();

    tokio::spawn(async move {
        let to_nats = async {
            while let Some(bytes) = nats_end.from_other.recv().await {
                if client.request(other.clone(), bytes).await.is_err() {
                    break;
                }
            }
        };

        let from_nats = async {
            while let Some(message) = inbox.next().await
                && !message.payload.is_empty()
            {
                // If our socket has gone, its last messages must still be passed on, so this does not stop.
                let _ = nats_end.to_other.send(message.payload).await;
                if let Some(reply) = message.reply {
                    let _ = client.publish(reply, Bytes::new()).await;
                }
            }
        };

        tokio::select! {
            () = to_nats => {}
            () = from_nats => {}
        }

        let _ = client.publish(other, Bytes::new()).await;
    });

    socket_end
}
