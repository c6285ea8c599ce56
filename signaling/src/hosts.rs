//! A host's standing connection.

use std::collections::hash_map::Entry;
use std::time::Duration;

use farhand_protocol::HostId;
use farhand_protocol::rendezvous::{Call, Claim, FromServer, Refusal, random_word};
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::http::{Socket, say};
use crate::node::{Node, lock};

const CLAIM_TIME: Duration = Duration::from_secs(10);
/// A host pings several times in this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// A host's entry among those that are online, until it is dropped or replaced.
struct Presence<'a> {
    node: &'a Node,
    id: HostId,
    /// What it calls this server.
    name: &'a str,
    calls: mpsc::Receiver<Call>,
}

impl Drop for Presence<'_> {
    fn drop(&mut self) {
        self.calls.close();
        if let Entry::Occupied(mut users) = lock(&self.node.names).entry(self.name.to_owned()) {
            *users.get_mut() -= 1;
            if *users.get() == 0 {
                users.remove();
            }
        }

        let mut hosts = lock(&self.node.hosts);
        if hosts.get(&self.id).is_some_and(mpsc::Sender::is_closed) {
            hosts.remove(&self.id);
        }
    }
}

pub async fn hold(node: &Node, socket: &mut Socket, name: &str) -> Result<(), Refusal> {
    let id = Box::pin(timeout(CLAIM_TIME, register(node, socket)))
        .await
        .unwrap_or(Err(Refusal::Unavailable))?;
    // The newer connection wins: the older may be the same host's, dead and not yet noticed.
    let (ring, calls) = mpsc::channel(16);
    lock(&node.hosts).insert(id, ring);
    *lock(&node.names).entry(name.to_owned()).or_default() += 1;

    let mut presence = Presence { node, id, name, calls };
    let mut next = Some(FromServer::Registered);
    loop {
        if let Some(message) = next.take()
            && !say(socket, &message).await
        {
            return Ok(());
        }

        tokio::select! {
            call = presence.calls.recv() => next = Some(FromServer::Call(call.ok_or(Refusal::Replaced)?)),
            heard = timeout(PATIENCE, socket.next()) => if !matches!(heard, Ok(Some(Ok(_)))) {
                return Ok(());
            },
        }
    }
}

async fn register(node: &Node, socket: &mut Socket) -> Result<HostId, Refusal> {
    let nonce = random_word();
    say(socket, &FromServer::Challenge { nonce: nonce.clone() }).await;

    let message = socket.next().await.and_then(Result::ok).ok_or(Refusal::BadProof)?;
    let claim: Claim = serde_json::from_slice(&message.into_data()).map_err(|_| Refusal::BadProof)?;
    let host = claim.verify(&nonce, node.enrolment.as_ref())?;
    match node.ids.claim(host).await {
        Ok(true) => Ok(host.id),
        Ok(false) => Err(Refusal::IdTaken),
        Err(error) => {
            log::error!("cannot look up an ID: {error}");
            Err(Refusal::Unavailable)
        }
    }
}
