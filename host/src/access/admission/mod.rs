//! Turns an incoming connection into an admitted session, at a cost that unauthenticated peers cannot raise.
//!
//! [`Admission::admit`] has two stages. First `authenticate` runs the handshake and checks the credential. Then
//! `consent` asks the host's user if the policy says so, and the viewer enters the session registry.

mod authenticate;
mod autocontrol;
mod consent;
mod member;
mod pairing;
mod verifier;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use autocontrol::AutoControlLogin;
use farhand_protocol::handshake::{self, PendingViewer};
use farhand_protocol::message::Capability;
use farhand_protocol::rendezvous::{Call, SignalUrl};
use farhand_protocol::transport::Acceptor;
use farhand_protocol::{Connection, DeviceId, Ended, HostKey, Reason};
use farhand_system::Home;
use pairing::PairingRequest;
use tokio::net::TcpStream;
use verifier::{Challenge, SecretVerifier};

use super::fleet::FleetAccess;
use super::grant::Grant;
use super::guess_limits::GlobalGuessLimit;
use super::pending::PendingConnections;
use super::registry::{AdmittedSession, SessionRegistry, SessionSlots, SlotReservation, ViewerInfo};
use crate::state::audit::Audit;
use crate::state::devices::DeviceStore;
use crate::state::reboot::RebootStore;
use crate::state::settings::AccessPolicy;
use crate::state::totp::TotpStore;
use crate::support::{Console, lock};

/// How long a peer has from its first byte until it has authenticated.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
/// A viewer keeps retrying while the host is paused or full. One such refusal is logged per interval.
const BUSY_LOG_INTERVAL: Duration = Duration::from_secs(60);

/// Decides who gets a session on one host.
pub struct Admission {
    acceptor: Acceptor,
    key: Arc<HostKey>,
    policy: AccessPolicy,
    /// The capabilities that not every host has.
    extra_capabilities: Vec<Capability>,
    pub devices: DeviceStore,
    /// A host that a plan has started is in no fleet.
    fleet: Option<Arc<FleetAccess>>,
    totp_store: TotpStore,
    verifier: Mutex<SecretVerifier>,
    pending: PendingConnections,
    slots: SessionSlots,
    /// When a refusal because of a pause or a full host was last logged.
    busy_logged_at: Mutex<Option<Instant>>,
    console: Console,
    audit: Audit,
    sessions: Arc<SessionRegistry>,
}

pub enum IncomingConnection {
    /// A connection to the host's own port.
    Direct(TcpStream),
    /// A call through a signaling server.
    Signaled(SignalUrl, Call),
}

/// The one-time code that a viewer has logged in with.
pub struct UsedCode(Challenge);

/// What a valid credential entitles a viewer to.
enum Login {
    New(NewSession),
    /// The viewer returns to the session that has this resume key.
    Resume(DeviceId, Grant),
}

/// A session that is authenticated and not yet accepted. Nothing of it is stored until then.
struct NewSession {
    reservation: SlotReservation,
    grant: Grant,
    resume_key: Option<DeviceId>,
    pairing: Option<PairingRequest>,
    code: Option<UsedCode>,
}

impl Admission {
    /// One-time codes are printed on `console`.
    pub fn new(
        key: Arc<HostKey>,
        policy: AccessPolicy,
        home: &Home,
        sessions: Arc<SessionRegistry>,
        audit: Audit,
        console: Console,
    ) -> io::Result<Self> {
        let admission = Self {
            acceptor: Acceptor::new()?.with_pages(farhand_web::for_host),
            key,
            slots: sessions.add_slots(policy.max_sessions),
            verifier: SecretVerifier::new(policy.token.clone(), Instant::now()).into(),
            policy,
            extra_capabilities: Vec::new(),
            devices: DeviceStore::new(home),
            fleet: None,
            totp_store: TotpStore::new(home),
            pending: PendingConnections::default(),
            busy_logged_at: Mutex::default(),
            console,
            audit,
            sessions,
        };

        admission
            .sessions
            .after_reboot(admission.slots, &RebootStore::new(home));
        admission.show_new_code(&mut lock(&admission.verifier));
        Ok(admission)
    }

    pub fn with_capabilities(mut self, capabilities: Vec<Capability>) -> Self {
        self.extra_capabilities = capabilities;
        self
    }

    pub fn with_fleet(mut self, fleet: Arc<FleetAccess>) -> Self {
        self.fleet = Some(fleet);
        self
    }

    /// Takes every WebRTC session on this UDP port, if there is one.
    pub fn with_udp_port(mut self, port: Option<u16>) -> Self {
        if let Some(port) = port {
            self.acceptor.set_udp_port(port);
        }
        self
    }

    /// Returns the viewer's session and the one-time code that it has used up, or `None` if it is refused or has
    /// continued a session that is running.
    pub async fn admit(
        &self,
        incoming: IncomingConnection,
        peer: SocketAddr,
    ) -> Option<(AdmittedSession, Option<UsedCode>)> {
        let admitted = self.try_admit(incoming, peer).await;
        let (admitted, code) = admitted.inspect_err(|ended| self.record_refusal(peer, ended)).ok()??;
        self.acceptor.allow_handover(&admitted.session.connection);
        Some((admitted, code))
    }

    async fn try_admit(
        &self,
        incoming: IncomingConnection,
        peer: SocketAddr,
    ) -> Result<Option<(AdmittedSession, Option<UsedCode>)>, Ended> {
        let authenticated = async {
            match self.set_up(incoming, peer).await? {
                Some(connection) => self.authenticate(connection, peer).await.map(Some),
                None => Ok(None),
            }
        };
        let Some((viewer, login)) = self.while_pending(peer, authenticated).await? else {
            return Ok(None);
        };

        match login {
            Login::New(new_session) => self.start_session(viewer, new_session, peer).await.map(Some),
            Login::Resume(key, grant) => {
                let session = viewer.welcome(&self.key, handshake_grant(&grant, grant.is_paired()))?;
                let admitted = self.sessions.resume(self.slots, key, session, peer).await?;
                Ok(Some((admitted, None)))
            }
        }
    }

    /// Sets up the transport. Returns `None` if a session that is running has moved to it.
    async fn set_up(&self, incoming: IncomingConnection, peer: SocketAddr) -> Result<Option<Connection>, Ended> {
        let connection = match incoming {
            IncomingConnection::Direct(tcp) => self.acceptor.accept(tcp).await,
            IncomingConnection::Signaled(url, call) => self.acceptor.answer(&url, &call).await,
        };
        let connection = connection.map_err(|error| Ended::Lost(error.to_string()))?;

        // A session cannot move to an address that may not connect. The next step refuses that.
        if !self.policy.allows_address(peer) {
            return Ok(Some(connection));
        }
        self.acceptor.hand_over(connection, peer).await
    }

    /// Asks the host's user if the policy says so, pairs the device, and welcomes the viewer.
    async fn start_session(
        &self,
        mut viewer: PendingViewer,
        new_session: NewSession,
        peer: SocketAddr,
    ) -> Result<(AdmittedSession, Option<UsedCode>), Ended> {
        let restriction = self.ask_about_viewer(&mut viewer, &new_session, peer).await?;
        let NewSession {
            reservation,
            mut grant,
            resume_key,
            pairing,
            code,
        } = new_session;

        // The device may have been revoked while the prompt was open. Pairing it again would undo that.
        if let Err(reason) = grant.refresh() {
            return Err(viewer.refuse(reason).await);
        }

        if let Some(pairing) = &pairing
            && let Some(device_grant) =
                pairing.pair(&self.devices, self.policy.permissions, restriction, grant.identity())
        {
            grant = device_grant;
        }
        if let Some(permissions) = restriction {
            // The fleet may have taken a permission away while the prompt was open.
            let is_member = grant.member_name().is_some();
            let is_kept = |&permission: &_| !is_member || grant.permissions().contains(permission);
            grant.set_permissions(permissions.iter().filter(is_kept).collect());
        }

        let is_paired = grant.is_paired() || pairing.is_some_and(|request| request.is_known(&self.devices));
        let session = viewer.welcome(&self.key, handshake_grant(&grant, is_paired))?;
        let admitted = reservation.enter(session, peer, grant, resume_key);

        // A code that has paired a device is never restored.
        Ok((admitted, code.filter(|_| !is_paired)))
    }

    /// Does `work` for an unauthenticated peer, which has limited time and may be evicted to make room for others.
    async fn while_pending<T>(
        &self,
        peer: SocketAddr,
        work: impl Future<Output = Result<T, Ended>>,
    ) -> Result<T, Ended> {
        let evicted = self.pending.add(peer.ip());
        tokio::select! {
            done = work => done,
            _ = evicted => Err(Ended::Lost("too many others were waiting".to_owned())),
            () = tokio::time::sleep(HANDSHAKE_TIMEOUT) => Err(Ended::Lost("it took too long".to_owned())),
        }
    }

    fn record_refusal(&self, peer: SocketAddr, ended: &Ended) {
        // Port scans, and other failures that can come without limit, would flood the logs.
        let is_noise = match ended.reason() {
            None | Some(Reason::Goodbye | Reason::TooManyGuesses { .. }) => true,
            Some(Reason::Paused | Reason::Full) => !self.is_busy_log_due(),
            Some(_) => false,
        };

        if is_noise {
            log::debug!("{peer} was not admitted: {ended}");
        } else {
            log::warn!("{peer} was not admitted: {ended}");
        }
        if !is_noise && !matches!(ended.reason(), Some(Reason::NotGranted { .. })) {
            self.audit.record("auth_fail", peer.ip(), None, ended);
        }
    }

    fn is_busy_log_due(&self) -> bool {
        let mut logged_at = lock(&self.busy_logged_at);
        let is_due = logged_at.is_none_or(|time| time.elapsed() >= BUSY_LOG_INTERVAL);
        if is_due {
            *logged_at = Some(Instant::now());
        }
        is_due
    }

    /// How many viewers are connected, or have authenticated and wait for consent.
    pub fn occupied_slots(&self) -> usize {
        self.sessions.occupied(self.slots)
    }

    /// The current one-time code. A token is never revealed.
    pub fn code(&self) -> Option<String> {
        lock(&self.verifier).code().map(|code| code.reveal().to_owned())
    }

    /// The limit on wrong guesses at the host's secret. Other ways in that take the same secret must share it.
    pub fn global_guess_limit(&self) -> GlobalGuessLimit {
        lock(&self.verifier).global_guess_limit()
    }

    /// Makes a code valid again, because its session has ended without doing anything.
    pub fn restore_code(&self, code: UsedCode) {
        let mut verifier = lock(&self.verifier);
        verifier.restore_code(Instant::now(), code.0);
        self.show_new_code(&mut verifier);
    }

    fn show_new_code(&self, verifier: &mut SecretVerifier) {
        if let Some((code, remark)) = verifier.poll_new_code() {
            self.console
                .print(format!("Code:       {}  ({remark})\n", code.reveal()));
            self.sessions.notify_change();
        }
    }

    /// Ends the sessions of viewers that stay away too long, and logs each session that ends while its viewer is away.
    pub async fn expire_away_sessions(&self) {
        let log_end = |viewer: &ViewerInfo, reason: &Reason| {
            let cause = match reason {
                Reason::Silent => "it has not returned".to_owned(),
                other => other.to_string(),
            };
            let ViewerInfo { number, peer, .. } = viewer;

            log::info!("viewer {number} at {peer} was away, and its session has ended: {cause}");
            let recorder = self.audit.recorder(peer.ip(), Some(*number));
            recorder
                .with_identity(viewer.identity.clone())
                .record("session_end", format_args!("while away: {cause}"));
        };
        self.sessions.expire_away_sessions(log_end).await;
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.sessions.remove_slots(self.slots);
    }
}

/// What the handshake tells the viewer about its access.
fn handshake_grant(grant: &Grant, is_paired: bool) -> handshake::Grant {
    let mut message = handshake::Grant::new(grant.permissions());
    message.is_paired = is_paired;
    message
}
