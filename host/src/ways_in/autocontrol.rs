//! `--autocontrol`: serves AutoControl's viewers, each through a bridge to an ordinary session.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_autocontrol::{Acceptor, Certificate, FormerId, TOKEN_VARIABLE, Terms, WEAKNESS};
use farhand_desktop::Home;
use farhand_protocol::Secret;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use crate::admission::Admission;
use crate::admission::foreign::Entrance;
use crate::console::Console;
use crate::listening::{Server, accept, listen};
use crate::session::{self, Machine};
use crate::settings::{Settings, parse_address};

/// How long sessions get to say goodbye and release their keys.
const STOP_TIME: Duration = Duration::from_secs(3);

#[derive(Default, clap::Args)]
#[group(id = "autocontrol-options")]
pub struct Options {
    /// Serve AutoControl's viewers here, over TCP, WebSocket and TLS; their protocol is weak
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    autocontrol: Option<SocketAddr>,
    /// Admit them only over TLS, and show them this certificate
    #[arg(long, value_name = "FILE.pem", requires_all = ["autocontrol", "autocontrol_key"])]
    autocontrol_cert: Option<PathBuf>,
    /// The private key of that certificate
    #[arg(long, value_name = "FILE.pem", requires = "autocontrol_cert")]
    autocontrol_key: Option<PathBuf>,
}

struct Host {
    admission: Arc<Admission>,
    entrance: Entrance,
    machine: Arc<Machine>,
    terms: Terms,
}

/// Serves until the result is dropped.
pub fn start(
    settings: &Settings,
    home: &Home,
    admission: &Arc<Admission>,
    machine: &Arc<Machine>,
    out: &Console,
) -> Result<Option<Server>, Failure> {
    let Some(address) = settings.autocontrol.autocontrol else {
        return Ok(None);
    };

    let (acceptor, fingerprint) = acceptor(&settings.autocontrol, home)?;
    let own_secret = std::env::var(TOKEN_VARIABLE).ok().and_then(|text| Secret::new(&text));
    let token = settings.policy.token.as_ref().map(Secret::reveal);
    let exposes_token = own_secret.as_ref().is_none_or(|own| Some(own.reveal()) == token);
    let entrance = admission.entrance(acceptor, own_secret.filter(|_| !exposes_token)).ok_or_else(|| {
        Exit::Usage.because(format_args!(
            "--autocontrol needs a token, as its protocol would give a one-time code away; set {TOKEN_VARIABLE} to a long one"
        ))
    })?;
    let listener = listen(address, "--autocontrol")?;
    let former = home.store::<FormerId>(FormerId::FILE, 1).load()?;
    let terms = Terms {
        host_id: former.map_or(crate::host_key(home)?.identity().id.to_string(), |former| {
            former.host_id
        }),
        files_root: machine.files_root.clone(),
        max_rate: machine.max_rate,
        key_named: farhand_plugins::symbol_named,
    };

    log::warn!("{WEAKNESS}; use --autocontrol only on a network that you trust, while you move");
    if exposes_token {
        log::warn!("--autocontrol exposes this host's own token to that; give it another in {TOKEN_VARIABLE}");
    }

    out.print(format!(
        "AutoControl: {}  (its certificate's SHA-256 is {fingerprint})\n",
        listener.local_addr()?
    ));

    let host = Arc::new(Host {
        admission: admission.clone(),
        entrance,
        machine: machine.clone(),
        terms,
    });

    Ok(Some(Server::start(listener, async move |listener, stop| {
        host.receive(listener, stop).await
    })?))
}

/// With its certificate's fingerprint. One that the host makes itself is kept, so that viewers can pin it.
fn acceptor(options: &Options, home: &Home) -> Result<(Acceptor, String), Failure> {
    let given = options.autocontrol_cert.as_ref().zip(options.autocontrol_key.as_ref());
    let certificate = match given {
        Some((chain, key)) => Certificate::read(chain, key).map_err(|why| Exit::Usage.because(why))?,
        None => {
            let fresh = Certificate::generate()?;
            home.store("autocontrol-certificate.json", 1).load_or_create(|| fresh)?
        }
    };

    let fingerprint = certificate.fingerprint();
    let acceptor = Acceptor::new(certificate, given.is_some()).map_err(|cause| {
        Exit::Usage.because(format_args!(
            "the certificate of --autocontrol cannot be used ({cause}); check that the key is its own"
        ))
    })?;
    Ok((acceptor, fingerprint))
}

impl Host {
    async fn receive(self: Arc<Self>, listener: TcpListener, mut stop: oneshot::Receiver<()>) {
        let running = watch::Sender::new(());
        let mut visits = JoinSet::new();
        loop {
            tokio::select! {
                (tcp, peer) = accept(&listener) => drop(visits.spawn(self.clone().visit(tcp, peer, running.subscribe()))),
                Some(_) = visits.join_next() => {}
                _ = &mut stop => break,
            }
            // A newcomer takes its place in the lobby, which may free a descriptor, before the next is accepted.
            tokio::task::yield_now().await;
        }

        drop((running, listener));

        let _ = tokio::time::timeout(STOP_TIME, async { while visits.join_next().await.is_some() {} }).await;
    }

    async fn visit(self: Arc<Self>, tcp: TcpStream, peer: SocketAddr, mut running: watch::Receiver<()>) {
        let admitted = tokio::select! {
            admitted = self.admission.admit_foreign(&self.entrance, tcp, peer) => admitted,
            _ = running.changed() => None,
        };
        let Some((visitor, reservation, pass)) = admitted else {
            return;
        };

        let Ok((session, bridge)) = visitor.welcome(pass.permissions(), self.terms.clone()).await else {
            return;
        };

        let admitted = reservation.enter(session, peer, pass, None);
        tokio::join!(session::serve(admitted, self.machine.clone(), running, || ()), bridge);
    }
}
