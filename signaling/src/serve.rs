//! Starts the server, accepts connections, and shuts down cleanly on a signal.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use farhand_system::ShutdownSignals;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::cluster::Cluster;
use crate::connection::Server;
use crate::fleets::{FleetLimits, Fleets, Storage};
use crate::ids::{IdStore, home_folder};
use crate::limits::Limits;
use crate::node::{Node, RingOutcome};
use crate::{Error, Options, secret_from_env, stun};

/// How long connections have to close when the server stops.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause after a failure to accept, which usually means that the file descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// Runs the server until it gets a signal to stop.
pub async fn serve(options: Options) -> Result<(), Error> {
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        log::warn!("keeping the limit on open files: {error}");
    }

    let tls = match (&options.tls_cert, &options.tls_key) {
        (Some(cert), Some(key)) => Some(tls_acceptor(cert, key)?),
        _ => None,
    };
    let (listener, udp) = bind(&options).await?;
    let node = start_node(&options, udp.local_addr()?.port()).await?;
    tokio::spawn(serve_stun(udp));

    let shutdown = ShutdownSignals::catch()?;
    let scheme = if tls.is_some() { "wss" } else { "ws" };
    println!("Listening:  {scheme}://{}", listener.local_addr()?);

    let server = Arc::new(Server {
        node,
        tls,
        trusted_proxies: options.trusted_proxy,
    });
    accept_until(shutdown, listener, server).await;
    Ok(())
}

/// Opens the stores, and joins the cluster if there is one.
async fn start_node(options: &Options, stun_port: u16) -> Result<Arc<Node>, Error> {
    let cluster = if options.nats.is_empty() {
        None
    } else {
        Some(Cluster::join(&options.nats).await?)
    };
    let ids = match &cluster {
        Some(cluster) => IdStore::shared(cluster, options.nats_replicas).await?,
        None => IdStore::local()?,
    };
    let storage = match &cluster {
        Some(cluster) => Storage::shared(cluster, options.nats_replicas).await?,
        None => Storage::local(&home_folder()?)?,
    };

    let enrolment = secret_from_env("FARHAND_ENROL_SECRET");
    let fleet_limits = FleetLimits {
        max_fleets: options.max_fleets,
        log_days: options.fleet_log_days,
        is_private: enrolment.is_some(),
    };

    let quota_bytes = options.relay_quota.saturating_mul(1_000_000);
    let node = Arc::new(Node {
        ids,
        fleets: Fleets::start(storage, fleet_limits),
        cluster,
        hosts: Default::default(),
        server_names: Default::default(),
        waiting_calls: Default::default(),
        call_permits: Semaphore::new(options.max_calls.min(Semaphore::MAX_PERMITS)),
        limits: Limits::new(options.max_per_source, quota_bytes).into(),
        relay_rate: options.relay_rate,
        enrolment,
        stun_port,
        turn: options.turn.clone(),
        turn_secret: secret_from_env("FARHAND_TURN_SECRET"),
        turn_users: Default::default(),
        metrics: Default::default(),
    });

    if let Some(cluster) = &node.cluster {
        let node = node.clone();
        cluster
            .forward_calls(move |id, call| node.ring(id, call) == RingOutcome::Delivered)
            .await?;
    }
    Ok(node)
}

/// Serves each connection in a task of its own. After `shutdown`, tells them all to close, and waits briefly for that.
async fn accept_until(mut shutdown: ShutdownSignals, listener: TcpListener, server: Arc<Server>) {
    let (stop, stopped) = watch::channel(());

    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = shutdown.next() => break,
        };

        match accepted {
            Ok((tcp, peer)) => {
                tokio::spawn(server.clone().serve_connection(tcp, peer, stopped.clone()));
            }
            Err(error) => {
                log::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }

    drop(listener);
    drop(stopped);
    stop.send_replace(());
    let _ = timeout(SHUTDOWN_TIMEOUT, stop.closed()).await;
}

async fn bind(options: &Options) -> Result<(TcpListener, UdpSocket), Error> {
    let cannot_listen = |address, flag, cause| {
        format!("cannot listen on {address} ({cause}); stop what uses it, or choose another with {flag}")
    };

    let listener = TcpListener::bind(options.listen)
        .await
        .map_err(|cause| cannot_listen(options.listen, "--listen", cause))?;

    let stun_address = options.stun.unwrap_or(options.listen);
    let udp = UdpSocket::bind(stun_address)
        .await
        .map_err(|cause| cannot_listen(stun_address, "--stun", cause))?;

    Ok((listener, udp))
}

fn tls_acceptor(cert: &Path, key: &Path) -> Result<TlsAcceptor, Error> {
    let config = tls_config(cert, key).map_err(|cause| {
        format!(
            "cannot use {} and {} ({cause}); give a PEM chain and its key",
            cert.display(),
            key.display()
        )
    })?;
    Ok(Arc::new(config).into())
}

fn tls_config(cert: &Path, key: &Path) -> Result<rustls::ServerConfig, Error> {
    #[allow(
        deprecated,
        reason = "it has no post-quantum key exchange, and guards only who calls whom"
    )]
    let provider = rustls::crypto::ring::default_provider().into();
    let chain = CertificateDer::pem_file_iter(cert)?.collect::<Result<_, _>>()?;

    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?;
    Ok(config)
}

/// Answers STUN's binding requests on `socket`, for ever.
async fn serve_stun(socket: UdpSocket) {
    let mut buffer = [0; 1500];
    loop {
        if let Ok((length, from)) = socket.recv_from(&mut buffer).await
            && let Some(response) = stun::respond(&buffer[..length], from)
        {
            let _ = socket.send_to(&response, from).await;
        }
    }
}
