//! From a visitor to a session, at a cost that strangers cannot raise.

mod consent;
pub mod foreign;
mod gate;
mod pairing;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use farhand_desktop::Home;
use farhand_protocol::handshake::{self, Attempt, Candidate, Credential, Demand, Grant};
use farhand_protocol::message::Capability;
use farhand_protocol::rendezvous::{Call, SignalUrl};
use farhand_protocol::transport::Acceptor;
use farhand_protocol::{DeviceId, Ended, HostKey, Network, Permissions, Reason, Secret, SecretKind, Source};
use gate::{Challenge, Gate};
use pairing::PairingRequest;
use tokio::net::TcpStream;
use totp_rs::Totp;

use crate::audit::Audit;
use crate::automation::Automation;
use crate::console::Console;
use crate::devices::Devices;
use crate::guesses::OverallLimit;
use crate::lobby::Lobby;
use crate::lock;
use crate::roster::{Admitted, Pass, Request, Reservation, Roster, Seats};
use crate::totp::SecondFactor;

/// From the first byte to the proof.
const DEADLINE: Duration = Duration::from_secs(15);
/// How long the host's user has for an answer.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const MAX_SESSIONS: usize = 32;
/// A viewer that waits for a pause to end, or for a seat, keeps trying. One such refusal is noted in this time.
const WAITING_NOTE_TIME: Duration = Duration::from_secs(60);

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

/// The one-time code that a viewer has come in by.
pub struct SpentCode(Challenge);

/// What a right proof is good for.
enum Claim {
    New(Newcomer),
    /// The session that has this resume key.
    Return(DeviceId, Pass),
}

/// Nothing of this is kept until the viewer has been accepted.
struct Newcomer {
    reservation: Reservation,
    pass: Pass,
    resume_key: Option<DeviceId>,
    pairing: Option<PairingRequest>,
    code: Option<SpentCode>,
}

pub struct Admission {
    acceptor: Acceptor,
    key: Arc<HostKey>,
    policy: Policy,
    pub devices: Devices,
    second_factor: SecondFactor,
    gate: Mutex<Gate>,
    lobby: Lobby,
    seats: Seats,
    /// When a refusal because of a pause or a full host was last noted.
    waiting_noted_at: Mutex<Option<Instant>>,
    out: Console,
    audit: Audit,
    roster: Arc<Roster>,
}

impl Admission {
    pub fn new(key: Arc<HostKey>, policy: Policy, home: &Home, out: Console, host: &Automation) -> io::Result<Self> {
        let admission = Self {
            acceptor: Acceptor::new()?.with_pages(farhand_web::for_host),
            key,
            seats: host.roster.add_seats(policy.max_sessions),
            gate: Gate::new(policy.token.clone(), Instant::now()).into(),
            policy,
            devices: Devices::new(home),
            second_factor: SecondFactor::new(home),
            lobby: Lobby::default(),
            waiting_noted_at: Mutex::default(),
            out,
            audit: host.audit.clone(),
            roster: host.roster.clone(),
        };

        admission.show_new_code(&mut lock(&admission.gate));
        Ok(admission)
    }

    /// How many are in, or have proved themselves and wait.
    pub fn seated(&self) -> usize {
        self.roster.taken(self.seats)
    }

    /// The one-time code that is good now. A token is never told.
    pub fn code(&self) -> Option<String> {
        lock(&self.gate).code().map(|code| code.reveal().to_owned())
    }

    /// The limit on wrong guesses at the host's secret, for other ways in that take the same secret.
    pub fn overall_limit(&self) -> OverallLimit {
        lock(&self.gate).overall_limit()
    }

    /// Makes a code good again, because its session has ended without doing anything.
    pub fn give_back(&self, code: SpentCode) {
        let mut gate = lock(&self.gate);
        gate.give_back(Instant::now(), code.0);
        self.show_new_code(&mut gate);
    }

    /// Ends the sessions of viewers that stay away too long, and notes each that ends while its viewer is away.
    pub async fn watch_absent(&self) {
        let note = self.roster.watch_absent(|viewer, reason| {
            let why = if *reason == Reason::Silent {
                "it has not returned".to_owned()
            } else {
                reason.to_string()
            };
            log::info!(
                "viewer {} at {} was away, and its session has ended: {why}",
                viewer.number,
                viewer.peer
            );

            self.audit.note(
                "session_end",
                viewer.peer.ip(),
                Some(viewer.number),
                format_args!("while away: {why}"),
            );
        });
        note.await;
    }

    /// `None` for a visitor who is not let in.
    pub async fn admit(&self, visitor: Visitor, peer: SocketAddr) -> Option<(Admitted, Option<SpentCode>)> {
        let admitted = async {
            let (candidate, claim) = self.in_lobby(peer, self.examine(visitor, peer)).await?;
            match claim {
                Claim::New(newcomer) => self.seat(candidate, newcomer, peer).await,
                Claim::Return(key, pass) => {
                    let session = candidate.welcome(&self.key, grant(&pass, pass.has_device()))?;
                    Ok((self.roster.resume(self.seats, key, session, peer).await?, None))
                }
            }
        };

        admitted.await.inspect_err(|ended| self.note_refusal(peer, ended)).ok()
    }

    /// Does `work` for a stranger, who has a limited time and may have to make room for others.
    async fn in_lobby<T>(&self, peer: SocketAddr, work: impl Future<Output = Result<T, Ended>>) -> Result<T, Ended> {
        let evicted = self.lobby.enter(peer.ip());
        tokio::select! {
            done = work => done,
            _ = evicted => Err(Ended::Lost("too many others were waiting".to_owned())),
            () = tokio::time::sleep(DEADLINE) => Err(Ended::Lost("it took too long".to_owned())),
        }
    }

    fn note_refusal(&self, peer: SocketAddr, ended: &Ended) {
        // Port scans, and whatever else can come without limit, are not worth a line.
        let is_noise = match ended.reason() {
            None | Some(Reason::Goodbye | Reason::TooManyGuesses { .. }) => true,
            Some(Reason::Paused | Reason::Full) => !self.is_waiting_note_due(),
            Some(_) => false,
        };
        log::log!(
            if is_noise { log::Level::Debug } else { log::Level::Warn },
            "{peer} was not admitted: {ended}"
        );

        if !is_noise {
            self.audit.note("auth_fail", peer.ip(), None, ended);
        }
    }

    fn is_waiting_note_due(&self) -> bool {
        let mut noted_at = lock(&self.waiting_noted_at);
        let is_due = noted_at.is_none_or(|time| time.elapsed() >= WAITING_NOTE_TIME);
        if is_due {
            *noted_at = Some(Instant::now());
        }
        is_due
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
        let totp = match if challenge.kind == SecretKind::Token {
            self.second_factor.load()
        } else {
            Ok(None)
        } {
            Ok(totp) => totp,
            Err(why) => {
                log::error!("{why}");
                return Err(connection
                    .close(Reason::failed("the host cannot check time-based codes; see its log"))
                    .await);
            }
        };

        let mut demand = Demand::new(
            challenge.kind,
            challenge.secret.clone(),
            Capability::all(farhand_codec::HAS_H264),
        );
        demand.needs_totp = totp.is_some();
        demand.capabilities.push(Capability::ASK);
        demand.capabilities.push(Capability::SPARSE_FILES);
        demand
            .capabilities
            .extend(farhand_desktop::HAS_COMMAND_KEY.then_some(Capability::COMMAND_KEY));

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
        let usual = self.policy.permissions;
        match attempt.credential {
            Credential::Secret {
                is_right,
                totp: time_code,
            } => {
                // The seat comes first, so that a paused or full host spends no code and gives no verdict.
                let reservation = self.roster.reserve(self.seats)?;
                self.judge_secret(
                    source,
                    challenge,
                    is_right,
                    totp.map(|totp| (totp, time_code.unwrap_or_default())),
                )?;

                let is_code = challenge.kind == SecretKind::Code;
                let pairing = attempt.pair.filter(|_| !is_code || self.policy.pairs_by_code);
                let pairing = pairing.map(|pairing| PairingRequest {
                    pairing,
                    is_proved: attempt.is_pair_proved,
                });
                let known = pairing
                    .as_ref()
                    .and_then(|request| request.known_pass(&self.devices, usual));
                let pass = known.unwrap_or_else(|| Pass::new(usual));
                let code = is_code.then(|| SpentCode(challenge.clone()));
                Ok(Claim::New(Newcomer {
                    reservation,
                    pass,
                    resume_key: attempt.resume,
                    pairing,
                    code,
                }))
            }
            Credential::Key(key) => {
                let Some(pass) = Pass::of_device(&self.devices, key, usual, true) else {
                    return Ok(Claim::Return(key, self.roster.check_return(self.seats, key)?));
                };

                // A paired viewer that tries to get an ended session back is not starting a new one.
                if let Some(reason) = attempt.resume.and_then(|key| self.roster.why_ended(key)) {
                    return Err(reason);
                }

                let reservation = self.roster.reserve(self.seats)?;
                Ok(Claim::New(Newcomer {
                    reservation,
                    pass,
                    resume_key: attempt.resume,
                    pairing: None,
                    code: None,
                }))
            }
            _ => Err(Reason::UnknownDevice),
        }
    }

    /// `totp` has what checks time-based codes and the viewer's code, if the host asks for one.
    fn judge_secret(
        &self,
        source: Source,
        challenge: &Challenge,
        is_right: bool,
        totp: Option<(&Totp, String)>,
    ) -> Result<(), Reason> {
        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let mut gate = lock(&self.gate);
        let step = totp.as_ref().and_then(|(totp, code)| totp.check(code, seconds));
        let has_second_factor = totp.is_none() || step.is_some_and(|step| self.second_factor.is_fresh(step));

        let verdict = gate.judge(Instant::now(), source, challenge, is_right && has_second_factor);
        self.show_new_code(&mut gate);
        verdict?;
        if let Some(step) = step {
            self.second_factor.spend(step);
        }
        Ok(())
    }

    /// Asks the host's user if that is wanted, pairs the device, and welcomes the viewer.
    async fn seat(
        &self,
        mut candidate: Candidate,
        newcomer: Newcomer,
        peer: SocketAddr,
    ) -> Result<(Admitted, Option<SpentCode>), Ended> {
        let Newcomer {
            reservation,
            pass,
            resume_key,
            pairing,
            code,
        } = newcomer;

        let offered = pass.permissions();
        let mut limit = None;
        if self.policy.asks {
            let pairs = pairing
                .as_ref()
                .is_some_and(|request| !request.is_listed(&self.devices));
            let name = candidate.name().to_owned();
            let request = Request {
                peer,
                name,
                permissions: offered,
                pairs,
                device: None,
            };

            let granted = candidate.wait(PATIENCE, |patience| self.ask(request, patience)).await?;
            limit = Some(granted).filter(|&granted| granted != offered);
        }

        // The device may have been revoked while the question was open. Pairing it again would undo that.
        if !pass.renew() {
            return Err(candidate.refuse(Reason::Revoked).await);
        }

        let paired = pairing
            .as_ref()
            .and_then(|it| it.grant(&self.devices, self.policy.permissions, limit));
        let pass = paired.unwrap_or(pass);
        if let Some(limit) = limit {
            pass.allow(limit);
        }

        let is_paired = pass.has_device() || pairing.is_some_and(|request| request.is_listed(&self.devices));
        let session = candidate.welcome(&self.key, grant(&pass, is_paired))?;
        Ok((
            reservation.enter(session, peer, pass, resume_key),
            code.filter(|_| !is_paired),
        ))
    }

    fn show_new_code(&self, gate: &mut Gate) {
        if let Some((code, why)) = gate.poll_new_code() {
            self.out.print(format!("Code:       {}  ({why})\n", code.reveal()));
            self.roster.touch();
        }
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.roster.remove_seats(self.seats);
    }
}

fn grant(pass: &Pass, is_paired: bool) -> Grant {
    let mut grant = Grant::new(pass.permissions());
    grant.is_paired = is_paired;
    grant
}
