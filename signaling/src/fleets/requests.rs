//! Serves one client of the fleets: it proves a key, and then sends requests.

use std::sync::Arc;

use std::time::Duration;

use farhand_fleet::wire::{Request, Response};
use farhand_protocol::DeviceId;
use farhand_protocol::rendezvous::{Enrolment, random_token};
use tokio::time::timeout;

use super::Failure;
use super::Fleets;
use super::client::Client;
use super::hosts::AttachedHost;
use crate::ids::IdStore;
use crate::socket::Socket;
use farhand_protocol::Secret;

/// A client that is silent for this long is gone. A host pings several times in this time.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

/// The parts of the server that a fleet's requests use.
pub struct Services<'a> {
    pub fleets: &'a Arc<Fleets>,
    pub ids: &'a IdStore,
    /// The secret of a private server.
    pub enrolment: Option<&'a Secret>,
}

struct Session<'a> {
    services: &'a Services<'a>,
    client: Client<'a>,
    /// Whether the client is on the server's own machine.
    is_local: bool,
    nonce: String,
    key: DeviceId,
    host: Option<Box<AttachedHost>>,
}

/// `on_attached` is called when the client has shown that it is one of a fleet's hosts.
pub async fn serve(services: &Services<'_>, socket: &mut Socket, is_local: bool, on_attached: impl FnOnce()) {
    let mut client = Client::new(socket);
    let nonce = random_token();
    let Ok(Some(key)) = Box::pin(timeout(SILENCE_TIMEOUT, greet(&mut client, &nonce))).await else {
        return;
    };

    let mut session = Session {
        services,
        client,
        is_local,
        nonce,
        key,
        host: None,
    };
    let mut on_attached = Some(on_attached);
    while session.serve_next().await.is_ok() {
        if let Some(on_attached) = on_attached.take_if(|_| session.host.is_some()) {
            on_attached();
        }
    }

    if let Some(host) = session.host {
        Box::pin(services.fleets.detach(*host)).await;
    }
}

async fn greet(client: &mut Client<'_>, nonce: &str) -> Option<DeviceId> {
    let nonce = nonce.to_owned();
    client.send(&Response::Challenge { nonce: nonce.clone() }).await.ok()?;

    let Request::Hello(hello) = serde_json::from_slice(&client.receive().await.ok()?).ok()? else {
        return None;
    };
    (hello.open().ok()?.nonce == nonce).then_some(hello.signer)
}

impl Session<'_> {
    /// Answers the next request, or tells a host that the policy has changed.
    async fn serve_next(&mut self) -> Result<(), Failure> {
        let changed = async {
            match &mut self.host {
                Some(host) => host.policy_changed().await,
                None => std::future::pending().await,
            }
        };
        let line = tokio::select! {
            line = timeout(SILENCE_TIMEOUT, self.client.receive()) => Some(line.map_err(|_| Failure::Closed)??),
            changed = changed => changed.map(|()| None)?,
        };

        // The answer is boxed, so that the task of an idle host does not keep its memory.
        Box::pin(self.answer(line)).await
    }

    async fn answer(&mut self, line: Option<Vec<u8>>) -> Result<(), Failure> {
        let Some(line) = line else {
            return self.client.send(&Response::Changed).await;
        };
        let handled = match serde_json::from_slice(&line) {
            Ok(request) => self.handle(request).await,
            Err(_) => Err(Failure::refused("it does not know this request; update the server")),
        };

        let response = match handled {
            Ok(()) => Response::Done,
            Err(Failure::Refused(reason)) => Response::Refused(reason),
            Err(Failure::Conflict) => Response::Conflict,
            Err(Failure::Closed) => return Err(Failure::Closed),
            Err(Failure::Storage(error)) => {
                log::error!("the fleets' storage has failed: {error}");
                Response::Refused("its storage has failed; see its log, and try again".to_owned())
            }
        };
        self.client.send(&response).await
    }

    async fn handle(&mut self, request: Request) -> Result<(), Failure> {
        let Self {
            services, client, key, ..
        } = self;
        let fleets = services.fleets;
        let key = *key;

        match (request, &mut self.host) {
            (Request::Ping, _) => Ok(()),
            (Request::Policy { fleet, known }, _) => fleets.send_policy(client, fleet, known).await,
            (Request::Find, _) => fleets.find(client, key).await,
            (Request::Create { bundle, claim }, _) => {
                claim.verify(&self.nonce, services.enrolment).map_err(|_| {
                    Failure::refused("it is private; set FARHAND_ENROL_SECRET to its secret for this command")
                })?;
                fleets.create(bundle, self.is_local).await
            }
            (Request::Publish(bundle), _) => fleets.publish(bundle).await,
            (Request::Hosts { fleet, id_token }, _) => Box::pin(fleets.list_hosts(client, fleet, key, id_token)).await,
            (Request::ReadLog { fleet, since, host }, _) => fleets.read_log(client, fleet, key, since, host).await,
            (
                Request::PutPart {
                    fleet,
                    package,
                    index,
                    base64,
                },
                _,
            ) => fleets.put_part(fleet, key, package, index, base64).await,
            (Request::Join(membership), _) => {
                let host = fleets.join(membership, key, services.ids).await?;
                match services.enrolment {
                    Some(secret) => client.queue(&Response::Pass(Enrolment::pass_for(host, secret))).await,
                    None => Ok(()),
                }
            }
            (Request::Readmit { fleet, hosts }, _) => fleets.readmit(fleet, key, hosts).await,
            (Request::Leave { fleet, host }, _) => fleets.leave(fleet, host, key).await,
            (Request::Attach { fleet, host }, attached @ None) => {
                let host = attached.insert(fleets.attach(fleet, host, key).await?.into());
                fleets.send_log_end(client, host).await
            }
            (Request::Report(report), Some(host)) => fleets.report(host, report).await,
            (Request::AppendLog(batch), Some(host)) => fleets.append_log(host, batch).await,
            (
                Request::GetPart {
                    fleet,
                    host,
                    package,
                    index,
                },
                _,
            ) => {
                fleets.own_record(fleet, host, key).await?;
                fleets.send_part(client, fleet, package, index).await
            }
            _ => Err(Failure::Closed),
        }
    }
}
