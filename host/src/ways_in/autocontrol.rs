//! The way in for AutoControl's viewers (`--autocontrol`). Each is bridged to an ordinary session.

use std::net::SocketAddr;

use std::sync::Arc;
use std::time::Duration;

use farhand_autocontrol::{Acceptor, BridgeConfig, Certificate, FormerId, SECURITY_WARNING, TOKEN_VARIABLE};
use farhand_cli::Failure;
use farhand_protocol::Secret;
use farhand_system::Home;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use crate::access::{Admission, AutoControlLogin};
use crate::session::{self, SessionContext};
use crate::state::host_key;
use crate::state::settings::{Settings, TlsFiles, secret_from_env};
use crate::support::server::{BackgroundServer, accept, join_all_within, listen};
use crate::support::{Console, bad_usage};

/// How long sessions get to say goodbye and release their keys.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

struct AutoControlServer {
    admission: Arc<Admission>,
    login: AutoControlLogin,
    context: Arc<SessionContext>,
    bridge_config: BridgeConfig,
}

/// Starts the server, if the settings ask for one. It serves until the result is dropped.
pub fn start(
    settings: &Settings,
    home: &Home,
    admission: &Arc<Admission>,
    context: &Arc<SessionContext>,
    console: &Console,
) -> Result<Option<BackgroundServer>, Failure> {
    let Some(options) = &settings.autocontrol else {
        return Ok(None);
    };
    let (acceptor, fingerprint) = acceptor(options.tls.as_ref(), home)?;

    let host_token = settings.policy.token.as_ref().map(Secret::reveal);
    let own_secret = secret_from_env(TOKEN_VARIABLE).filter(|secret| Some(secret.reveal()) != host_token);
    let exposes_token = own_secret.is_none();
    let Some(login) = admission.autocontrol_login(acceptor, own_secret) else {
        return Err(bad_usage(format_args!(
            "--autocontrol needs a token, as its protocol would give a one-time code away; \
             set {TOKEN_VARIABLE} to a long one"
        )));
    };

    let listener = listen(options.listen, "--autocontrol")?;
    let bridge_config = BridgeConfig {
        host_id: host_id(home)?,
        files_root: context.files_root.clone(),
        max_rate: context.max_rate,
        key_named: farhand_plugins::symbol_named,
    };

    log::warn!("{SECURITY_WARNING}; use --autocontrol only on a network that you trust, while you move");
    if exposes_token {
        log::warn!("--autocontrol exposes this host's own token to that; give it another in {TOKEN_VARIABLE}");
    }

    console.print(format!(
        "AutoControl: {}  (its certificate's SHA-256 is {fingerprint})\n",
        listener.local_addr()?
    ));

    let server = Arc::new(AutoControlServer {
        admission: admission.clone(),
        login,
        context: context.clone(),
        bridge_config,
    });

    Ok(Some(BackgroundServer::start(listener, async move |listener, stop| {
        server.serve(listener, stop).await
    })?))
}

/// The ID that this machine had under AutoControl, if that was imported, or else the host's own.
fn host_id(home: &Home) -> Result<String, Failure> {
    match home.store::<FormerId>(FormerId::FILE, 1).load()? {
        Some(former) => Ok(former.host_id),
        None => Ok(host_key(home)?.identity().id.to_string()),
    }
}

/// Returns the acceptor and its certificate's fingerprint. A certificate that the host generates is stored, so that
/// viewers can pin it.
fn acceptor(tls: Option<&TlsFiles>, home: &Home) -> Result<(Acceptor, String), Failure> {
    let certificate = match tls {
        Some(files) => Certificate::read(&files.certificate, &files.key).map_err(bad_usage)?,
        None => {
            let fresh = Certificate::generate()?;
            home.store("autocontrol-certificate.json", 1).load_or_create(|| fresh)?
        }
    };

    let fingerprint = certificate.fingerprint();
    let acceptor = Acceptor::new(certificate, tls.is_some()).map_err(|cause| {
        bad_usage(format_args!(
            "the certificate of --autocontrol cannot be used ({cause}); check that the key is its own"
        ))
    })?;
    Ok((acceptor, fingerprint))
}

impl AutoControlServer {
    async fn serve(self: Arc<Self>, listener: TcpListener, mut stop: oneshot::Receiver<()>) {
        let running = watch::Sender::new(());
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                (tcp, peer) = accept(&listener) => {
                    connections.spawn(self.clone().serve_connection(tcp, peer, running.subscribe()));
                }
                Some(_) = connections.join_next() => {}
                _ = &mut stop => break,
            }
            // The new task joins the pending connections, which may free a descriptor, before the next is accepted.
            tokio::task::yield_now().await;
        }

        drop(running);
        drop(listener);
        join_all_within(&mut connections, STOP_TIMEOUT).await;
    }

    async fn serve_connection(self: Arc<Self>, tcp: TcpStream, peer: SocketAddr, mut running: watch::Receiver<()>) {
        let admitted = tokio::select! {
            admitted = self.admission.admit_autocontrol(&self.login, tcp, peer) => admitted,
            _ = running.changed() => None,
        };
        let Some(viewer) = admitted else { return };

        let welcome = viewer
            .connection
            .welcome(viewer.grant.permissions(), self.bridge_config.clone());
        let Ok((session, bridge)) = welcome.await else { return };

        let admitted = viewer.reservation.enter(session, peer, viewer.grant, None);
        tokio::join!(session::serve(admitted, self.context.clone(), running, || ()), bridge);
    }
}
