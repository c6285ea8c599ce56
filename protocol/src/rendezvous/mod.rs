//! The client side of the signaling server, through which viewers find a host by its ID.
//!
//! A host keeps a WebSocket open to the server. When a viewer calls, the host opens a second one, and the server joins
//! that to the viewer's. The two ends run their usual TLS inside, so the server is trusted with nothing. It carries the
//! signaling for WebRTC or, if that fails, the session itself.

mod client;
mod deprecated;
mod url;

pub(crate) use client::{CallStream, open_call};
pub use client::{Registration, SignalError, fetch_ice_servers};
#[allow(deprecated)]
pub use deprecated::{random_word, ring};
use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
pub use url::SignalUrl;

pub use crate::signal_message::{Call, FromServer, IceServers, Refusal, TurnServer};
use crate::{HostIdentity, HostKey, Secret};

/// A host's answer to the server's challenge, sent as JSON text. It proves that the host holds its key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    host: HostIdentity,
    #[serde(with = "hex")]
    signature: Vec<u8>,
    /// An HMAC of the same statement, under the enrolment secret.
    #[serde(default, with = "hex")]
    enrolment: Vec<u8>,
}

/// Returns the text that a host signs. Its prefix keeps a server from obtaining a signature that a viewer would accept.
fn statement(nonce: &str, host: HostIdentity) -> Vec<u8> {
    [format!("farhand register {} {nonce}", host.id).as_bytes(), &host.key].concat()
}

fn enrolment_mac(secret: &Secret, statement: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(secret.reveal().as_bytes())
        .expect("HMAC takes a key of any length")
        .chain_update(statement)
}

impl Claim {
    /// Claims the ID of `key`.
    pub fn new(nonce: &str, key: &HostKey, secret: Option<&Secret>) -> Self {
        let host = key.identity();
        let statement = statement(nonce, host);
        let enrolment = secret.map(|secret| enrolment_mac(secret, &statement).finalize().into_bytes().to_vec());

        Self {
            host,
            signature: key.sign(&statement),
            enrolment: enrolment.unwrap_or_default(),
        }
    }

    /// Returns the host's identity, if the host holds its key and knows `secret`, where there is one.
    pub fn verify(&self, nonce: &str, secret: Option<&Secret>) -> Result<HostIdentity, Refusal> {
        let statement = statement(nonce, self.host);

        if let Some(secret) = secret
            && enrolment_mac(secret, &statement).verify_slice(&self.enrolment).is_err()
        {
            return Err(Refusal::NotEnrolled);
        }

        if self.host.has_signed(&statement, &self.signature) {
            Ok(self.host)
        } else {
            Err(Refusal::BadProof)
        }
    }
}

/// Returns 128 random bits in hexadecimal, for use as a nonce, a ticket or a secret.
pub fn random_token() -> String {
    hex::encode(crate::secret::random_bytes::<16>())
}

#[cfg(test)]
mod tests {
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
}
