//! How a host proves to a signaling server that it holds its key, and that it may register there.

use std::time::SystemTime;

use hmac::Mac;
use serde::{Deserialize, Serialize};

use super::invitation::{self, Invitation, mac};
use crate::signal_message::Refusal;
use crate::{HostIdentity, HostKey, Secret};

/// What a host can show to a private server. Any one of the three is enough.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Enrolment {
    /// The server's own secret.
    pub secret: Option<Secret>,
    /// An invitation, for which the server gives a pass.
    pub invitation: Option<Invitation>,
    /// A pass, which admits one host's key for as long as the server keeps its secret. It is of no use to anyone else.
    pub pass: Option<String>,
}

impl Enrolment {
    /// The pass with which `host` can register at a server that has this `secret`.
    pub fn pass_for(host: HostIdentity, secret: &Secret) -> String {
        let pass = mac(secret.reveal().as_bytes(), &pass_statement(host)).finalize();
        hex::encode(pass.into_bytes())
    }
}

/// A host's answer to the server's challenge, sent as JSON text. It proves that the host holds its key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    host: HostIdentity,
    #[serde(with = "hex")]
    signature: Vec<u8>,
    /// An HMAC of the same statement, under the enrolment secret.
    #[serde(default, with = "hex")]
    enrolment: Vec<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    invitation: Option<InvitationProof>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pass: Option<String>,
}

/// Shows that the host has an invitation, without giving that away to an observer.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct InvitationProof {
    expiry: u64,
    /// An HMAC of the statement, under the invitation's key.
    #[serde(with = "hex")]
    mac: Vec<u8>,
}

/// Returns the text that a host signs. Its prefix keeps a server from obtaining a signature that a viewer would accept.
fn statement(nonce: &str, host: HostIdentity) -> Vec<u8> {
    [format!("farhand register {} {nonce}", host.id).as_bytes(), &host.key].concat()
}

fn pass_statement(host: HostIdentity) -> Vec<u8> {
    [format!("farhand pass {}", host.id).as_bytes(), &host.key].concat()
}

impl Claim {
    /// Claims the ID of `key`.
    pub fn new(nonce: &str, key: &HostKey, secret: Option<&Secret>) -> Self {
        let enrolment = Enrolment {
            secret: secret.cloned(),
            ..Enrolment::default()
        };
        Self::with_enrolment(nonce, key, &enrolment)
    }

    pub(super) fn with_enrolment(nonce: &str, key: &HostKey, enrolment: &Enrolment) -> Self {
        let host = key.identity();
        let statement = statement(nonce, host);
        let prove = |key: &[u8]| mac(key, &statement).finalize().into_bytes().to_vec();

        Self {
            host,
            signature: key.sign(&statement),
            enrolment: enrolment
                .secret
                .as_ref()
                .map_or(Vec::new(), |secret| prove(secret.reveal().as_bytes())),
            invitation: enrolment.invitation.as_ref().map(|invitation| InvitationProof {
                expiry: invitation.expiry,
                mac: prove(&invitation.key),
            }),
            pass: enrolment.pass.clone(),
        }
    }

    /// Returns the host's identity, if the host holds its key and is enrolled under `secret`, where there is one.
    pub fn verify(&self, nonce: &str, secret: Option<&Secret>) -> Result<HostIdentity, Refusal> {
        let statement = statement(nonce, self.host);
        if let Some(secret) = secret {
            self.check_enrolment(&statement, secret, SystemTime::now())?;
        }

        if self.host.has_signed(&statement, &self.signature) {
            Ok(self.host)
        } else {
            Err(Refusal::BadProof)
        }
    }

    /// The pass to give the host, if it has shown an invitation. Call this only after [`Self::verify`] has succeeded.
    pub fn new_pass(&self, secret: &Secret) -> Option<String> {
        self.invitation
            .is_some()
            .then(|| Enrolment::pass_for(self.host, secret))
    }

    fn check_enrolment(&self, statement: &[u8], secret: &Secret, now: SystemTime) -> Result<(), Refusal> {
        let is_valid = |key: &[u8], text: &[u8], proof: &[u8]| mac(key, text).verify_slice(proof).is_ok();
        let own_key = secret.reveal().as_bytes();
        let pass = self
            .pass
            .as_ref()
            .and_then(|pass| hex::decode(pass).ok())
            .unwrap_or_default();
        if is_valid(own_key, statement, &self.enrolment) || is_valid(own_key, &pass_statement(self.host), &pass) {
            return Ok(());
        }

        match &self.invitation {
            Some(proof) if is_valid(&invitation::key(secret, proof.expiry), statement, &proof.mac) => {
                let is_current = invitation::seconds(now) < proof.expiry;
                is_current.then_some(()).ok_or(Refusal::InvitationExpired)
            }
            _ => Err(Refusal::NotEnrolled),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_claim_holds_for_its_own_nonce_key_and_secret_alone() {
        let key = HostKey::generate();
        let secret = Secret::new("enrol");
        let claim = Claim::new("a", &key, secret.as_ref());
        assert_eq!(claim.verify("a", secret.as_ref()), Ok(key.identity()));
        assert_eq!(claim.verify("b", None), Err(Refusal::BadProof));
        assert_eq!(
            claim.verify("a", Secret::new("other").as_ref()),
            Err(Refusal::NotEnrolled)
        );

        assert_eq!(
            Claim {
                host: HostKey::generate().identity(),
                ..claim
            }
            .verify("a", None),
            Err(Refusal::BadProof)
        );
    }

    #[test]
    fn an_invitation_gives_a_pass_until_it_expires_and_the_pass_admits_one_key() {
        let secret = Secret::new("enrol").unwrap();
        let key = HostKey::generate();
        let invite = |secret: &Secret, expiry| Invitation::new("ws://server".parse().unwrap(), secret, expiry);
        let claim = |key: &HostKey, invitation, pass| {
            let enrolment = Enrolment {
                secret: None,
                invitation,
                pass,
            };
            Claim::with_enrolment("a", key, &enrolment)
        };
        let tomorrow = SystemTime::now() + Duration::from_secs(86_400);
        let expired = invite(&secret, SystemTime::now());
        let mut extended = expired.clone();
        extended.expiry += 86_400;

        let invited = claim(&key, Some(invite(&secret, tomorrow)), None);
        assert_eq!(invited.verify("a", Some(&secret)), Ok(key.identity()));

        let pass = invited.new_pass(&secret);
        for (claim, expected) in [
            (claim(&key, None, pass.clone()), Ok(key.identity())),
            (claim(&key, Some(expired.clone()), pass.clone()), Ok(key.identity())),
            (claim(&HostKey::generate(), None, pass), Err(Refusal::NotEnrolled)),
            (claim(&key, Some(expired), None), Err(Refusal::InvitationExpired)),
            (claim(&key, Some(extended), None), Err(Refusal::NotEnrolled)),
            (
                claim(&key, Some(invite(&Secret::new("other").unwrap(), tomorrow)), None),
                Err(Refusal::NotEnrolled),
            ),
        ] {
            assert_eq!(claim.verify("a", Some(&secret)), expected);
        }
    }
}
