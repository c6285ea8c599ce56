//! From a visitor to a session, at a cost that strangers cannot raise.

mod consent;
pub mod foreign;
mod gate;
mod guesses;
mod lobby;
mod returns;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use farhand_desktop::Home;
use farhand_protocol::handshake::{self, Attempt, Candidate, Credential, Demand, Grant, Pairing};
use farhand_protocol::message::Capability;
use farhand_protocol::rendezvous::{Call, SignalUrl};
use farhand_protocol::transport::Acceptor;
use farhand_protocol::{DeviceId, Ended, HostKey, Network, Permissions, Reason, Secret, SecretKind, Session, Source};
use gate::{Challenge, Gate};
use lobby::Lobby;
use returns::Returns;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};
use totp_rs::Totp;

use crate::audit::Audit;
use crate::automation::Automation;
use crate::console::Console;
use crate::devices::Devices;
use crate::lock;
use crate::roster::{Request, Roster};
use crate::totp::SecondFactor;

/// From the first byte to the proof.
const DEADLINE: Duration = Duration::from_secs(15);
/// How long the host's user has for an answer.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const MAX_SESSIONS: usize = 32;
/// How often a paired device's session checks that it still is one.
const REVOCATION_CHECK: Duration = Duration::from_secs(1);

/// Who may come in, and what they may then do.
#[derive(Clone)]
pub struct Policy {
    pub token: Option<Secret>,
    pub permissions: Permissions,
    /// Empty for anywhere.
    pub allow_from: Vec<Network>,
    /// Whether a one-time code is enough to pair a device. The token always is.
    pub pairs_by_code: bool,
    /// Whether the host's user must accept each viewer.
    pub asks: bool,
    pub max_sessions: usize,
}

impl Policy {
    pub fn admits(&self, peer: SocketAddr) -> bool {
        self.allow_from.is_empty() || self.allow_from.iter().any(|network| network.contains(peer.ip()))
    }
}

pub enum Visitor {
    AtPort(TcpStream),
    Calling(SignalUrl, Call),
}

/// A session's claim to be one of the few, and what it depends on.
pub struct Seat {
    _permit: OwnedSemaphorePermit,
    pub standing: Standing,
    /// Its key for coming back, and word that it has done so.
    resume: Option<(DeviceId, oneshot::Receiver<()>)>,
}

/// What a right proof is good for. Nothing of it is kept until the viewer has been accepted.
struct Claim {
    permit: OwnedSemaphorePermit,
    standing: Standing,
    resume: Option<DeviceId>,
    pairing: Option<Pairing>,
    is_return: bool,
}

/// What a session keeps when it is resumed.
#[derive(Clone)]
pub struct Standing {
    /// The paired device that it depends on.
    device: Option<DeviceId>,
    /// That device's permissions, as they were when last looked up.
    listed: Arc<Mutex<Permissions>>,
    pub permissions: watch::Sender<Permissions>,
}

pub struct Admission {
    acceptor: Acceptor,
    key: Arc<HostKey>,
    policy: Policy,
    devices: Devices,
    second_factor: SecondFactor,
    gate: Mutex<Gate>,
    lobby: Mutex<Lobby<oneshot::Sender<()>>>,
    returns: Mutex<Returns<Standing, oneshot::Sender<()>>>,
    seats: Arc<Semaphore>,
    out: Console,
    audit: Audit,
    roster: Arc<Roster>,
}

impl Admission {
    pub fn new(key: Arc<HostKey>, policy: Policy, home: &Home, out: Console, host: &Automation) -> io::Result<Self> {
        let admission = Self {
            acceptor: Acceptor::new()?.with_pages(farhand_web::for_host),
            key,
            seats: Arc::new(Semaphore::new(policy.max_sessions)),
            gate: Gate::new(policy.token.clone(), Instant::now()).into(),
            policy,
            devices: Devices::new(home),
            second_factor: SecondFactor::new(home),
            lobby: Mutex::default(),
            returns: Mutex::default(),
            out,
            audit: host.audit.clone(),
            roster: host.roster.clone(),
        };
        admission.show_new_code(&mut lock(&admission.gate));
        Ok(admission)
    }

    /// How many are in, or have proved themselves and wait.
    pub fn seated(&self) -> usize {
        self.policy.max_sessions - self.seats.available_permits()
    }

    /// The one-time code that is good now. A token is never told.
    pub fn code(&self) -> Option<String> {
        lock(&self.gate).code().map(|code| code.reveal().to_owned())
    }

    /// `None` for a visitor who is not let in.
    pub async fn admit(&self, visitor: Visitor, peer: SocketAddr) -> Option<(Session, Seat)> {
        let admitted = async {
            let (candidate, claim) = self.in_lobby(peer, self.examine(visitor, peer)).await?;
            self.seat(candidate, claim, peer).await.inspect_err(|_| self.roster.touch())
        };
        admitted.await.inspect_err(|ended| self.note_refusal(peer, ended)).ok()
    }

    /// Does `work` for a stranger, who has a limited time and may have to make room for others.
    async fn in_lobby<T>(&self, peer: SocketAddr, work: impl Future<Output = Result<T, Ended>>) -> Result<T, Ended> {
        let (place, evicted) = oneshot::channel();
        lock(&self.lobby).enter(peer.ip().into(), place, oneshot::Sender::is_closed);
        tokio::select! {
            done = work => done,
            _ = evicted => Err(Ended::Lost("too many others were waiting".to_owned())),
            () = tokio::time::sleep(DEADLINE) => Err(Ended::Lost("it took too long".to_owned())),
        }
    }

    fn note_refusal(&self, peer: SocketAddr, ended: &Ended) {
        // Port scans, and whatever else can come without limit, are not worth a line.
        let is_noise = matches!(ended.reason(), None | Some(Reason::Goodbye | Reason::TooManyGuesses { .. }));
        log::log!(if is_noise { log::Level::Debug } else { log::Level::Warn }, "{peer} was not admitted: {ended}");
        if !is_noise {
            self.audit.note("auth_fail", peer.ip(), None, ended);
        }
    }

    async fn examine(&self, visitor: Visitor, peer: SocketAddr) -> Result<(Candidate, Claim), Ended> {
        let connection = match visitor {
            Visitor::AtPort(tcp) => self.acceptor.accept(tcp).await,
            Visitor::Calling(url, call) => self.acceptor.answer(&url, &call).await,
        };
        let mut connection = connection.map_err(|error| Ended::Lost(error.to_string()))?;
        if !self.policy.admits(peer) {
            return Err(connection.close(Reason::AddressNotAllowed).await);
        }
        let challenge = lock(&self.gate).challenge();
        let totp = match if challenge.kind == SecretKind::Token { self.second_factor.load() } else { Ok(None) } {
            Ok(totp) => totp,
            Err(why) => {
                log::error!("{why}");
                return Err(connection
                    .close(Reason::failed("the host cannot check time-based codes; see its log"))
                    .await);
            }
        };
        let mut demand =
            Demand::new(challenge.kind, challenge.secret.clone(), Capability::all(farhand_codec::HAS_H264));
        demand.needs_totp = totp.is_some();
        demand.capabilities.push(Capability::ASK);
        demand.capabilities.extend(farhand_desktop::HAS_COMMAND_KEY.then_some(Capability::COMMAND_KEY));
        let judge = |attempt| self.judge(attempt, peer.ip().into(), &challenge, totp.as_ref());
        handshake::examine(connection, &self.key, &demand, judge).await
    }

    /// A key is no guess, so the limits on guessing never keep one out.
    fn judge(
        &self,
        attempt: Attempt,
        source: Source,
        challenge: &Challenge,
        totp: Option<&Totp>,
    ) -> Result<Claim, Reason> {
        let (permit, now) = (self.seats.clone().try_acquire_owned().map_err(|_| Reason::Full)?, Instant::now());
        let (mut resume, mut pairing, mut is_return) = (attempt.resume, None, false);
        let standing = match attempt.credential {
            // Right or wrong, so that no code is spent and nothing is learned.
            Credential::Secret { .. } if self.roster.is_paused() => return Err(Reason::Paused),
            Credential::Secret { is_right, totp: code } => {
                let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
                let step = totp.map(|totp| totp.check(code.as_deref().unwrap_or_default(), seconds));
                let mut gate = lock(&self.gate);
                let is_right =
                    is_right && step.is_none_or(|step| step.is_some_and(|step| self.second_factor.is_fresh(step)));
                let verdict = gate.judge(now, source, challenge, is_right);
                self.show_new_code(&mut gate);
                verdict?;
                step.flatten().into_iter().for_each(|step| self.second_factor.spend(step));
                pairing = attempt.pair.filter(|_| challenge.kind == SecretKind::Token || self.policy.pairs_by_code);
                self.standing(pairing.as_ref().map(|pairing| pairing.key).filter(|&key| self.devices.has(key)))
            }
            Credential::Key(key) if self.devices.has(key) && self.roster.is_paused() => return Err(Reason::Paused),
            Credential::Key(key) if self.devices.has(key) => self.standing(Some(key)),
            Credential::Key(key) => {
                let standing = lock(&self.returns).find(now, key).ok_or(Reason::UnknownDevice)?;
                // Whatever key it names for next time, it takes the place of the session that it resumes.
                (resume, is_return) = (Some(key), true);
                if !self.renew(&standing) {
                    return Err(Reason::UnknownDevice);
                }
                standing
            }
            _ => return Err(Reason::UnknownDevice),
        };
        Ok(Claim { permit, standing, resume, pairing, is_return })
    }

    async fn seat(&self, mut candidate: Candidate, claim: Claim, peer: SocketAddr) -> Result<(Session, Seat), Ended> {
        let Claim { permit, mut standing, resume, pairing, is_return } = claim;
        let (offered, mut limit) = (*standing.permissions.borrow(), None);
        if self.policy.asks && !is_return {
            let pairs = pairing.is_some() && standing.device.is_none();
            let request =
                Request { peer, name: candidate.name().to_owned(), permissions: offered, pairs, device: None };
            let granted = candidate.wait(PATIENCE, |patience| self.ask(request, patience)).await?;
            limit = Some(granted).filter(|&granted| granted != offered);
        }
        if let Some(key) = pairing.and_then(|it| Some(it.key).filter(|_| self.devices.add(it, limit))) {
            standing = self.standing(Some(key));
        }
        limit.into_iter().for_each(|limit| _ = standing.permissions.send_replace(limit));
        let mut grant = Grant::new(*standing.permissions.borrow());
        grant.is_paired = standing.device.is_some();
        let session = candidate.welcome(&self.key, grant)?;
        let resume = resume.map(|key| {
            let (hold, replaced) = oneshot::channel();
            lock(&self.returns).begin(key, standing.clone(), hold);
            (key, replaced)
        });
        Ok((session, Seat { _permit: permit, standing, resume }))
    }

    fn standing(&self, device: Option<DeviceId>) -> Standing {
        let own = device.and_then(|device| self.devices.permissions(device, self.policy.permissions));
        let permissions = own.unwrap_or(self.policy.permissions);
        Standing { device, listed: Arc::new(permissions.into()), permissions: watch::Sender::new(permissions) }
    }

    /// Applies any change to the permissions of its device. Returns false if that has been revoked.
    fn renew(&self, standing: &Standing) -> bool {
        let Some(device) = standing.device else { return true };
        let Some(own) = self.devices.permissions(device, self.policy.permissions) else { return false };
        if std::mem::replace(&mut *lock(&standing.listed), own) != own {
            standing.permissions.send_replace(own);
            self.roster.touch();
        }
        true
    }

    /// Waits until the session in `seat` has to end, and tells why.
    pub async fn dismissal(&self, seat: &mut Seat) -> Reason {
        let revoked = async {
            while self.renew(&seat.standing) {
                tokio::time::sleep(REVOCATION_CHECK).await;
            }
        };
        tokio::select! {
            () = revoked, if seat.standing.device.is_some() => Reason::Revoked,
            Some(_) = async { Some((&mut seat.resume.as_mut()?.1).await) } => Reason::Resumed,
            else => std::future::pending().await,
        }
    }

    pub fn leave(&self, seat: Seat, ended: &Ended) {
        if let Some((key, replaced)) = seat.resume {
            drop(replaced);
            lock(&self.returns).end(Instant::now(), key, ended.is_breakdown(), oneshot::Sender::is_closed);
        }
        self.roster.touch();
    }

    fn show_new_code(&self, gate: &mut Gate) {
        if let Some((code, why)) = gate.poll_new_code() {
            self.out.print(format!("Code:       {}  ({why})\n", code.reveal()));
            self.roster.touch();
        }
    }
}
