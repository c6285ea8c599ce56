//! Listens, routes each connection, and stops in good order.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::rendezvous::Refusal;
use farhand_protocol::transport::Sender;
use farhand_protocol::{Network, Source};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::cluster::Cluster;
use crate::http::{self, Io, Request};
use crate::ids::Ids;
use crate::limits::Limits;
use crate::node::{Node, lock};
use crate::{Error, Options, calls, hosts, secret, stun};

/// For TLS and the request; and for all connections to close.
const REQUEST_TIME: Duration = Duration::from_secs(10);
const STOP_TIME: Duration = Duration::from_secs(3);

struct Front {
    node: Arc<Node>,
    tls: Option<TlsAcceptor>,
    proxies: Vec<Network>,
}

pub async fn serve(options: Options) -> Result<(), Error> {
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        log::warn!("keeping the limit on open files: {error}");
    }

    let tls = options
        .tls_cert
        .as_deref()
        .zip(options.tls_key.as_deref())
        .map(|(cert, key)| acceptor(cert, key))
        .transpose()?;

    let (listener, udp) = bind(&options).await?;
    let cluster = if options.nats.is_empty() {
        None
    } else {
        Some(Cluster::join(&options.nats).await?)
    };
    let node = Arc::new(Node {
        ids: match &cluster {
            Some(cluster) => Ids::shared(cluster, options.nats_replicas).await?,
            None => Ids::local()?,
        },
        cluster,
        hosts: Default::default(),
        names: Default::default(),
        waiting: Default::default(),
        calls: Semaphore::new(options.max_calls.min(Semaphore::MAX_PERMITS)),
        limits: Limits::new(options.max_per_source, options.relay_quota.saturating_mul(1_000_000)).into(),
        relay_rate: options.relay_rate,
        enrolment: secret("FARHAND_ENROL_SECRET"),
        stun_port: udp.local_addr()?.port(),
        turn: options.turn.zip(secret("FARHAND_TURN_SECRET")),
        turn_users: Default::default(),
        metrics: Default::default(),
    });

    tokio::spawn(stun::answer(udp));
    if let Some(cluster) = &node.cluster {
        cluster.forward_calls(node.clone()).await?;
    }

    let interrupted = interruption()?;
    tokio::pin!(interrupted);
    println!(
        "Listening:  {}://{}",
        if tls.is_some() { "wss" } else { "ws" },
        listener.local_addr()?
    );

    let front = Arc::new(Front {
        node,
        tls,
        proxies: options.trusted_proxy,
    });
    let (stop, stopped) = watch::channel(());
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((tcp, peer)) => drop(tokio::spawn(front.clone().visit(tcp, peer, stopped.clone()))),
                Err(error) => {
                    log::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
            () = &mut interrupted => break,
        }
    }

    drop((listener, stopped));
    stop.send_replace(());

    let _ = timeout(STOP_TIME, stop.closed()).await;
    Ok(())
}

async fn bind(options: &Options) -> Result<(TcpListener, UdpSocket), Error> {
    let refused = |address, flag, cause| {
        format!("cannot listen on {address} ({cause}); stop what uses it, or choose another with {flag}")
    };
    let listener = TcpListener::bind(options.listen)
        .await
        .map_err(|cause| refused(options.listen, "--listen", cause))?;
    let stun = options.stun.unwrap_or(options.listen);
    Ok((
        listener,
        UdpSocket::bind(stun)
            .await
            .map_err(|cause| refused(stun, "--stun", cause))?,
    ))
}

fn acceptor(cert: &Path, key: &Path) -> Result<TlsAcceptor, Error> {
    let build = || -> Result<_, Error> {
        #[allow(
            deprecated,
            reason = "it has no post-quantum key exchange, and guards only who calls whom"
        )]
        let provider = rustls::crypto::ring::default_provider().into();
        let chain = CertificateDer::pem_file_iter(cert)?.collect::<Result<_, _>>()?;
        Ok(rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?)
    };

    let unusable = |cause| {
        format!(
            "cannot use {} and {} ({cause}); give a PEM chain and its key",
            cert.display(),
            key.display()
        )
    };

    Ok(Arc::new(build().map_err(unusable)?).into())
}

#[cfg(unix)]
fn interruption() -> Result<impl Future<Output = ()>, Error> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn interruption() -> Result<impl Future<Output = ()>, Error> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { interrupt.recv().await.unwrap_or_default() })
}

/// One of a source's connections.
struct Place<'a>(&'a Node, Source);

impl<'a> Place<'a> {
    fn take(node: &'a Node, address: SocketAddr) -> Option<Self> {
        let source = address.ip().into();
        lock(&node.limits)
            .enter(Instant::now(), source)
            .then(|| Self(node, source))
    }

    fn waive(self) {
        lock(&self.0.limits).refund(self.1);
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        lock(&self.0.limits).leave(self.1);
    }
}

impl Front {
    async fn visit(self: Arc<Self>, tcp: TcpStream, peer: SocketAddr, mut stopped: watch::Receiver<()>) {
        let node = &*self.node;
        // A proxy's connections are counted once their requests have told whose they are.
        let is_proxy = self.proxies.iter().any(|proxy| proxy.contains(peer.ip()));
        let place = if is_proxy { None } else { Place::take(node, peer) };
        let patience = if is_proxy || place.is_some() {
            REQUEST_TIME
        } else {
            REQUEST_TIME / 20
        };

        // Boxed, like the other passing stages, so that an idle host does not keep their memory.
        let Ok(Ok((io, request))) = timeout(patience, Box::pin(self.receive(tcp))).await else {
            return;
        };

        let from = request.origin(peer, &self.proxies);
        let place = if is_proxy { Place::take(node, from) } else { place };
        let mut socket = match (request.path.as_str(), &request.websocket_key) {
            ("/healthz", _) if node.cluster.as_ref().is_none_or(Cluster::is_connected) => {
                return http::respond(io, "200 OK", "ok\n").await;
            }
            ("/healthz", _) => return http::respond(io, "503 Service Unavailable", "NATS is out of reach\n").await,
            ("/metrics", _) => return http::respond(io, "200 OK", &node.metrics.render(node.host_count())).await,
            (_, Some(_)) if request.sender == Sender::ForeignPage => {
                return http::respond(io, "403 Forbidden", "Only this server's own page may connect to it.\n").await;
            }
            (_, Some(key)) => match http::upgrade(io, key).await {
                Some(socket) => socket,
                None => return,
            },
            (_, None) if place.is_none() => {
                return http::respond(io, "429 Too Many Requests", "Wait a minute.\n").await;
            }
            (path, None) => {
                return match farhand_web::for_signaling(path) {
                    Some(page) => http::send(io, &page).await,
                    None => http::respond(io, "404 Not Found", "This is a Farhand signaling server.\n").await,
                };
            }
        };

        let work = async {
            let mut words = request
                .path
                .rsplit_once("/v1/")
                .map_or("", |(_, route)| route)
                .split('/');
            match (place, words.next(), words.next()) {
                // Nobody can point a name of theirs at us and have hosts use it, unless they could call as well.
                _ if request.sender == Sender::NamedPage && !lock(&node.names).contains_key(&request.name) => {
                    Err(Refusal::UnknownName)
                }
                // The caller has paid for it. Otherwise strangers could use up a host's share by calling it.
                (place, Some("answer"), Some(ticket)) => {
                    Box::pin(calls::answer(node, &mut socket, ticket, || {
                        place.into_iter().for_each(Place::waive)
                    }))
                    .await
                }
                (None, ..) => Err(Refusal::Busy),
                (Some(_place), Some("host"), None) => hosts::hold(node, &mut socket, &request.name).await,
                (Some(_place), Some("call"), Some(id)) => Box::pin(calls::call(node, &mut socket, id, from)).await,
                _ => Err(Refusal::Unavailable),
            }
        };

        let refusal = tokio::select! {
            result = work => result.err(),
            _ = stopped.changed() => None,
        };
        if let Some(reason) = refusal {
            log::debug!("{from} was refused: {reason}");
            node.metrics.count_refusal();
        }

        Box::pin(http::part(socket, refusal)).await;
    }

    async fn receive(&self, tcp: TcpStream) -> Result<(Box<dyn Io>, Request), Error> {
        tcp.set_nodelay(true)?;
        let mut io: Box<dyn Io> = match &self.tls {
            Some(tls) => Box::new(tls.accept(tcp).await?),
            None => Box::new(tcp),
        };
        let request = Request::read(&mut io).await?;
        Ok((io, request))
    }
}
