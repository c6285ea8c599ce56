//! The first stage of admission: the handshake, and the check of the viewer's secret or key.

use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use farhand_protocol::handshake::{self, Attempt, AuthRequirements, Credential, PendingViewer};
use farhand_protocol::message::Capability;
use farhand_protocol::{Connection, DeviceId, Ended, Reason, SecretKind, Source};
use totp_rs::Totp;

use super::member::MemberLogin;
use super::pairing::PairingRequest;
use super::verifier::Challenge;
use super::{Admission, Login, NewSession, UsedCode};
use crate::access::grant::Grant;
use crate::state::audit::Identity;
use crate::support::lock;

/// What one handshake must prove, and where it comes from.
struct Expected {
    source: Source,
    challenge: Challenge,
    /// Set if a time-based code must come with the secret.
    totp: Option<Totp>,
}

/// What a viewer has proved. A member's key is checked after the proof, because that waits for the fleet's server.
enum Proof {
    Checked(Login),
    Member(MemberLogin),
}

impl Admission {
    /// Sets up the transport and runs the handshake. The viewer then waits to be welcomed or refused.
    pub(super) async fn authenticate(
        &self,
        mut connection: Connection,
        peer: SocketAddr,
    ) -> Result<(PendingViewer, Login), Ended> {
        let expected = match self.expect_from(peer) {
            Ok(expected) => expected,
            Err(reason) => return Err(connection.close(reason).await),
        };

        let mut requirements = requirements(&expected);
        requirements.capabilities.extend_from_slice(&self.extra_capabilities);
        if self.fleet.as_ref().is_some_and(|fleet| fleet.member().is_some()) {
            requirements.capabilities.push(Capability::FLEET);
        }

        let check = |attempt: Attempt| match attempt.credential {
            Credential::Member { key, id_token } => Ok(Proof::Member(MemberLogin {
                key,
                id_token,
                resume_key: attempt.resume,
            })),
            _ => self.check_attempt(attempt, &expected).map(Proof::Checked),
        };
        let (viewer, proof) = handshake::authenticate(connection, &self.key, &requirements, check).await?;

        let login = match proof {
            Proof::Checked(Login::Resume(key, grant)) if grant.member_name().is_some() => {
                self.check_returning_member(key, grant).await
            }
            Proof::Checked(login) => Ok(login),
            Proof::Member(login) => Box::pin(self.check_member(login, peer)).await,
        };
        match login {
            Ok(login) => Ok((viewer, login)),
            Err(reason) => Err(viewer.refuse(reason).await),
        }
    }

    fn expect_from(&self, peer: SocketAddr) -> Result<Expected, Reason> {
        if !self.policy.allows_address(peer) {
            return Err(Reason::AddressNotAllowed);
        }

        let challenge = lock(&self.verifier).challenge();
        let totp = if challenge.kind == SecretKind::Token {
            self.load_totp()?
        } else {
            None
        };
        Ok(Expected {
            source: peer.ip().into(),
            challenge,
            totp,
        })
    }

    /// Loads the checker of time-based codes, if they are required. If that fails, nobody gets in by the token.
    pub(super) fn load_totp(&self) -> Result<Option<Totp>, Reason> {
        self.totp_store.load().map_err(|error| {
            log::error!("{error}");
            Reason::failed("the host cannot check time-based codes; see its log")
        })
    }

    fn check_attempt(&self, attempt: Attempt, expected: &Expected) -> Result<Login, Reason> {
        match attempt.credential {
            Credential::Secret {
                is_right,
                totp: totp_code,
            } => {
                // The slot comes first, so that a paused or full host uses up no code and gives no verdict.
                let reservation = self.sessions.reserve(self.slots)?;
                self.check_secret(expected, is_right, &totp_code.unwrap_or_default())?;

                let is_code = expected.challenge.kind == SecretKind::Code;
                let may_pair = !is_code || self.policy.pairs_by_code;
                let is_proved = attempt.is_pair_proved;
                let pairing = attempt
                    .pair
                    .filter(|_| may_pair)
                    .map(|pairing| PairingRequest { pairing, is_proved });
                let credential = match (is_code, &expected.totp) {
                    (true, _) => "code",
                    (false, None) => "token",
                    (false, Some(_)) => "token+totp",
                };

                Ok(Login::New(NewSession {
                    reservation,
                    grant: self.grant_for_secret(pairing.as_ref(), Identity::by_secret(credential)),
                    resume_key: attempt.resume,
                    pairing,
                    code: is_code.then(|| UsedCode(expected.challenge.clone())),
                }))
            }
            Credential::Key(key) => self.check_key(key, attempt.resume),
            _ => Err(Reason::UnknownDevice),
        }
    }

    fn check_secret(&self, expected: &Expected, is_right: bool, totp_code: &str) -> Result<(), Reason> {
        // The lock is held until the time-based code is marked, so that two handshakes cannot both use it.
        let mut verifier = lock(&self.verifier);
        let totp_step = expected
            .totp
            .as_ref()
            .and_then(|totp| self.unused_totp_step(totp, totp_code, unix_seconds()));
        let has_second_factor = expected.totp.is_none() || totp_step.is_some();

        let verdict = verifier.verify(
            Instant::now(),
            expected.source,
            &expected.challenge,
            is_right && has_second_factor,
        );
        self.show_new_code(&mut verifier);
        verdict?;

        if let Some(step) = totp_step {
            self.totp_store.mark_used(step);
        }
        Ok(())
    }

    /// Returns the time step of `code`, if the code is valid at `seconds` and has not been used.
    pub(super) fn unused_totp_step(&self, totp: &Totp, code: &str, seconds: u64) -> Option<u64> {
        let step = totp.check(code, seconds)?;
        self.totp_store.is_unused(step).then_some(step)
    }

    /// A device that is paired already keeps its own permissions, even if it logs in with the secret.
    fn grant_for_secret(&self, pairing: Option<&PairingRequest>, secret: Identity) -> Grant {
        let default_permissions = self.policy.permissions;
        let existing = pairing.and_then(|request| request.existing_grant(&self.devices, default_permissions, &secret));
        existing.unwrap_or_else(|| Grant::new(default_permissions, secret))
    }

    /// Checks a proved key, which is a paired device's or a resume key. A key is not a guess, so the limits on guessing
    /// never apply to it.
    fn check_key(&self, key: DeviceId, resume_key: Option<DeviceId>) -> Result<Login, Reason> {
        let Some(grant) = Grant::for_device(&self.devices, key, self.policy.permissions, true, None) else {
            let grant = self.sessions.check_resume(self.slots, key)?;
            return Ok(Login::Resume(key, grant));
        };

        self.devices.record_use(key);
        self.log_in_by_key(grant, resume_key)
    }

    pub(super) fn log_in_by_key(&self, grant: Grant, resume_key: Option<DeviceId>) -> Result<Login, Reason> {
        // A viewer that tries to resume a session which the host has ended must not get a new one instead.
        if let Some(reason) = resume_key.and_then(|key| self.sessions.end_reason(key)) {
            return Err(reason);
        }

        let reservation = self.sessions.reserve(self.slots)?;
        Ok(Login::New(NewSession {
            reservation,
            grant,
            resume_key,
            pairing: None,
            code: None,
        }))
    }
}

fn requirements(expected: &Expected) -> AuthRequirements {
    let challenge = &expected.challenge;
    let capabilities = Capability::all(farhand_codec::HAS_H264);

    let mut requirements = AuthRequirements::new(challenge.kind, challenge.secret.clone(), capabilities);
    requirements.needs_totp = expected.totp.is_some();
    requirements.capabilities.extend([
        Capability::ASK,
        Capability::MACHINE,
        Capability::HANDOVER,
        Capability::SPARSE_FILES,
        Capability::FILE_TOOLS,
        Capability::FILE_DELTAS,
        Capability::SHELL,
        Capability::MARKS,
        Capability::COMPANIONS,
    ]);
    if farhand_system::HAS_COMMAND_KEY {
        requirements.capabilities.push(Capability::COMMAND_KEY);
    }
    requirements
}

pub(super) fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
