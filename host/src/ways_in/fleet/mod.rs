//! Keeps this host connected to its fleet's server: it takes new policies and updates, and sends its report and its log.

mod log_copy;
mod update;

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Connection, Error, Report, Sealed, Signed, UpdateReport, time};
use farhand_protocol::HostKey;
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::transport::Proxy;
use farhand_system::Home;
use log_copy::LogCopy;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
pub use update::Installer;

use super::signaling::backoff;
use crate::access::{FleetAccess, SessionRegistry};
use crate::state::audit::Audit;
use crate::state::fleet::FleetMember;

/// How often an idle host shows that it is there, and finds out whether the server is.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// While a login waits, a connection that is silent for this long is replaced.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
/// The pause after each report or batch. It gathers changes that come close together.
const PAUSE: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(24 * 3600);

pub struct FleetLink {
    pub access: Arc<FleetAccess>,
    pub key: Arc<HostKey>,
    pub home: Home,
    /// The nodes of the host's signaling server. They are tried after the one that the invitation has named.
    pub signal: Vec<SignalUrl>,
    pub proxy: Option<Proxy>,
    pub sessions: Arc<SessionRegistry>,
    pub audit: Audit,
    pub installer: Installer,
}

/// What the link and the updater tell each other.
#[derive(Default)]
struct LinkState {
    is_connected: watch::Sender<bool>,
    update: watch::Sender<Option<UpdateReport>>,
}

impl FleetLink {
    /// Serves each fleet that the host joins, for ever. `while_member` runs meanwhile, and is given the fleet's server.
    pub async fn run<F: Future>(self, while_member: impl Fn(SignalUrl) -> F) {
        let mut changes = self.access.changes();
        loop {
            let member = changes.borrow_and_update().clone();
            let nodes = member.as_ref().map(|member| self.nodes(member)).unwrap_or_default();
            let membership = member.as_ref().map(|member| &member.membership);
            let serve = async {
                if let Some(server) = nodes.first() {
                    let state = LinkState::default();
                    let updates = Box::pin(self.follow_rollouts(&nodes, &state));
                    let connections = Box::pin(self.stay_connected(&nodes, &state));
                    let other = async { drop(Box::pin(while_member(server.clone())).await) };
                    tokio::join!(updates, connections, self.warn_of_expiry(), other);
                }
                std::future::pending::<()>().await;
            };

            tokio::select! {
                () = serve => {}
                _ = changes.wait_for(|now| now.as_ref().map(|member| &member.membership) != membership) => {}
            }
        }
    }

    fn nodes(&self, member: &FleetMember) -> Vec<SignalUrl> {
        let mut nodes: Vec<SignalUrl> = member.server.parse().into_iter().collect();
        nodes.extend(
            self.signal
                .iter()
                .filter(|node| node.to_string() != member.server)
                .cloned(),
        );
        nodes.into_iter().map(|node| node.through(self.proxy.clone())).collect()
    }

    fn member(&self) -> Result<Arc<FleetMember>, Error> {
        self.access
            .member()
            .ok_or(Error::Usage("the host has left its fleet".to_owned()))
    }

    async fn warn_of_expiry(&self) {
        loop {
            // The first policy from the server may be a renewed one.
            sleep(PING_INTERVAL).await;
            if let Some(warning) = self.member().ok().and_then(|it| it.fleet.expiry_warning(time::now())) {
                log::warn!("{warning}");
            }
            sleep(WARNING_INTERVAL).await;
        }
    }

    async fn stay_connected(&self, nodes: &[SignalUrl], state: &LinkState) {
        let mut failures = 0;
        let mut last_warning = String::new();
        loop {
            let mut began = Instant::now();
            let mut connected = self.unless_login_waits(self.connect(nodes)).await;
            // An attempt from when the network was down may hang, although a new one would succeed.
            if matches!(connected, Err(Error::Lost(_))) && began.elapsed() >= CHECK_TIMEOUT {
                began = Instant::now();
                connected = self.connect(nodes).await;
            }
            self.access.finish_check(began);

            let error = match connected {
                Err(error) => error,
                Ok((connection, log)) => {
                    log::info!("connected to the fleet's server");
                    failures = 0;
                    last_warning.clear();
                    state.is_connected.send_replace(true);
                    let Err(error) = self.serve(connection, log, state).await;
                    state.is_connected.send_replace(false);
                    error
                }
            };
            if error.to_string() != last_warning {
                last_warning = error.to_string();
                log::warn!("keeping the fleet's policy as it is, and trying again: {last_warning}");
            }

            sleep(PAUSE).await;
            tokio::select! {
                () = sleep(backoff(failures, fastrand::f64())) => failures += 1,
                () = self.access.check_wanted() => {}
            }
        }
    }

    /// Gives `work` up if a login has been waiting for too long. A connection that has died unnoticed must not pass for a
    /// server that is down.
    async fn unless_login_waits<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let has_waited = async {
            self.access.check_wanted().await;
            self.access.want_check();
            sleep(CHECK_TIMEOUT).await;
        };
        tokio::select! {
            result = Box::pin(work) => result,
            () = has_waited => Err(Error::Lost("it is silent while a login waits".to_owned())),
        }
    }

    async fn connect(&self, nodes: &[SignalUrl]) -> Result<(Connection, LogCopy), Error> {
        let mut connection = Connection::open(nodes, self.key.device_key()).await?;
        let request = Request::Attach {
            fleet: self.member()?.fleet.id,
            host: self.key.identity().id,
        };
        let mut attached = connection.call(&request).await;
        // The server may have lost its records.
        if matches!(attached, Err(Error::Refused(_)))
            && connection
                .call(&Request::Join(self.member()?.membership.clone()))
                .await
                .is_ok()
        {
            attached = connection.call(&request).await;
        }

        // The policy comes second, so that no change falls between the two. A host that is refused needs it too.
        self.fetch_policy(&mut connection).await?;
        let end = attached?.into_iter().find_map(|response| match response {
            Response::LogEnd(position) => Some(position),
            _ => None,
        });
        Ok((connection, LogCopy::new(self.home.clone(), end)))
    }

    async fn fetch_policy(&self, connection: &mut Connection) -> Result<(), Error> {
        let known = self.member()?;
        if let Some(fleet) = connection.fetch_newer(&known.fleet).await? {
            let signer = fleet.charter.administrator(fleet.bundle.policy.signer);
            let detail = format!(
                "version {}, signed by {}",
                fleet.policy.version,
                signer.map_or("", |signer| &signer.name)
            );
            if fleet.policy.charter != known.fleet.policy.charter {
                self.tell_updater_of(&fleet);
            }
            self.access.accept(fleet);

            log::info!("the fleet's policy is now {detail}");
            self.audit.local_recorder().record(log_copy::POLICY_EVENT, detail);
        }
        Ok(())
    }

    /// Uses the connection until it fails. A new policy comes before anything else.
    async fn serve(
        &self,
        mut connection: Connection,
        mut log: LogCopy,
        state: &LinkState,
    ) -> Result<std::convert::Infallible, Error> {
        let mut session_changes = self.sessions.changes();
        let mut update_changes = state.update.subscribe();
        let mut last_report = None;
        let mut ping = tokio::time::interval(PING_INTERVAL);
        ping.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);

        loop {
            let member = self.member()?;
            let has_sent_rows = self
                .unless_login_waits(log.send_batch(&mut connection, &member, &self.key))
                .await?;
            let report = self.report(&member, &log, state);
            if last_report.as_ref() != Some(&report) {
                let request = self.sign(report.clone(), &member);
                self.unless_login_waits(connection.call(&request)).await?;
                last_report = Some(report);
            }

            let has_news = async {
                sleep(PAUSE).await;
                tokio::select! {
                    () = async {}, if has_sent_rows => {}
                    () = self.audit.written() => {}
                    _ = session_changes.changed() => {}
                    _ = update_changes.changed() => {}
                }
            };
            tokio::select! {
                biased;
                changed = connection.changed() => {
                    changed?;
                    self.fetch_policy(&mut connection).await?;
                }
                () = self.access.check_wanted() => self.check_policy(&mut connection).await?,
                _ = ping.tick() => drop(self.unless_login_waits(connection.call(&Request::Ping)).await?),
                () = has_news => {}
            }
        }
    }

    /// Gets the newest policy for a login. If the connection has died, the login waits for the next one.
    async fn check_policy(&self, connection: &mut Connection) -> Result<(), Error> {
        let began = Instant::now();
        let fetched = match timeout(CHECK_TIMEOUT, connection.call(&Request::Ping)).await {
            Ok(Ok(_)) => self.fetch_policy(connection).await,
            Ok(Err(error)) => Err(error),
            Err(elapsed) => Err(Error::Lost(elapsed.to_string())),
        };

        match fetched {
            Ok(()) => self.access.finish_check(began),
            Err(_) => self.access.want_check(),
        }
        fetched
    }

    /// Returns the report, and apart from it the viewers, who are not encrypted yet.
    fn report(&self, member: &FleetMember, log: &LogCopy, state: &LinkState) -> (Report, Vec<String>) {
        let connected = self.sessions.viewers().into_iter().filter(|viewer| !viewer.is_away());
        let mut viewers: Vec<String> = connected
            .map(|viewer| match (viewer.identity.who, viewer.identity.credential) {
                (Some(who), _) if viewer.identity.key.is_some() => format!("{who:.100}"),
                (_, credential) => format!("someone with the {}", credential.unwrap_or("secret".to_owned())),
            })
            .collect();
        viewers.sort();
        viewers.dedup();

        let report = Report {
            fleet: member.fleet.id,
            system: farhand_fleet::system(),
            version: farhand_fleet::VERSION.to_owned(),
            policy: member.fleet.policy.version,
            viewers: None,
            log: log.end(),
            update: state.update.borrow().clone(),
        };
        (report, viewers)
    }

    fn sign(&self, (mut report, viewers): (Report, Vec<String>), member: &FleetMember) -> Request {
        if !viewers.is_empty() {
            let context = Report::viewers_context(self.key.identity().id);
            report.viewers = Sealed::new(&viewers, member.fleet.policy.log_key, &context);
        }
        Request::Report(Signed::new(&report, self.key.device_key()))
    }
}
