//! Finding a host by its ID, through a signaling server.
//!
//! A host holds a WebSocket to the server. When a viewer calls, the host opens a second one, and the server joins that
//! to the viewer's. What runs inside is the TLS of any other connection, so the server is trusted with nothing: it
//! carries either the signaling for WebRTC or, failing that, the session itself.

mod client;
mod deprecated;
mod url;

pub(crate) use client::{Pipe, open_pipe};
pub use client::{Registration, SignalError, fetch_ice_servers};
#[allow(deprecated)]
pub use deprecated::{random_word, ring};
use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
pub use url::SignalUrl;

use crate::{HostIdentity, HostKey, Secret};

/// What a server says, as JSON text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant describes its fields")]
pub enum FromServer {
    /// To a host, first: it is to sign `nonce`.
    Challenge { nonce: String },
    /// To a host: its ID now leads to it.
    Registered,
    /// To a host: a viewer is waiting.
    Call(Call),
    /// To either end of a call. Binary messages follow, which are the other end's.
    Joined { ice: IceServers },
    /// The last message.
    Refused { reason: Refusal },
    /// Something from a later release, to be skipped.
    #[serde(other)]
    Unknown,
}

/// A viewer who waits for a host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// What the host answers with: letters and digits that nobody else can guess.
    pub ticket: String,
    /// The viewer's address, by the server's word.
    pub from: std::net::SocketAddr,
}

/// What helps two ends through their routers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct IceServers {
    /// The UDP port on which the signaling server itself answers STUN.
    pub stun_port: Option<u16>,
    /// A relay for UDP.
    pub turn: Option<TurnServer>,
}

/// A TURN server, and short-lived credentials for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the names say it all")]
pub struct TurnServer {
    /// `HOST:PORT`.
    pub address: String,
    pub username: String,
    pub password: String,
}

/// Why a server turns someone away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Refusal {
    #[error("that host is not online; start it with --signal, or check the ID")]
    Offline,
    #[error("this ID belongs to another key; restore host-key.json, or move it away to get a new ID")]
    IdTaken,
    #[error("the server admits only enrolled hosts; set FARHAND_ENROL_SECRET to its secret")]
    NotEnrolled,
    #[error("the proof of the host's key is wrong; update the host and the server")]
    BadProof,
    #[error("another host has registered with this ID and key; give each machine a host-key.json of its own")]
    Replaced,
    #[error("the server's limits are reached; wait a minute and try again")]
    Busy,
    #[error("this address has used up its relay quota for the day; allow UDP, or raise the server's --relay-quota")]
    OverQuota,
    #[error("no host knows the server by this name; open the page with https, or by the server's IP address")]
    UnknownName,
    #[error("the server is out of order for now; try again shortly")]
    #[serde(other)]
    Unavailable,
}

/// A host's answer to a challenge, as JSON text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    host: HostIdentity,
    #[serde(with = "hex")]
    signature: Vec<u8>,
    /// An HMAC of the same statement, under the enrolment secret.
    #[serde(default, with = "hex")]
    enrolment: Vec<u8>,
}

/// Its first words keep a server from getting a signature that a viewer would accept.
fn statement(nonce: &str, host: HostIdentity) -> Vec<u8> {
    [format!("farhand register {} {nonce}", host.id).as_bytes(), &host.key].concat()
}

fn enrolment(secret: &Secret, statement: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(secret.reveal().as_bytes())
        .expect("HMAC takes a key of any length")
        .chain_update(statement)
}

impl Claim {
    /// Claims the ID of `key`.
    pub fn new(nonce: &str, key: &HostKey, secret: Option<&Secret>) -> Self {
        let host = key.identity();
        let statement = statement(nonce, key.identity());
        let enrolment = secret.map(|secret| enrolment(secret, &statement).finalize().into_bytes().to_vec());
        Self {
            host,
            signature: key.sign(&statement),
            enrolment: enrolment.unwrap_or_default(),
        }
    }

    /// The host, if it holds its key, and knows `secret` if there is one.
    pub fn verify(&self, nonce: &str, secret: Option<&Secret>) -> Result<HostIdentity, Refusal> {
        let statement = statement(nonce, self.host);
        if secret.is_some_and(|secret| enrolment(secret, &statement).verify_slice(&self.enrolment).is_err()) {
            return Err(Refusal::NotEnrolled);
        }

        if self.host.has_signed(&statement, &self.signature) {
            Ok(self.host)
        } else {
            Err(Refusal::BadProof)
        }
    }
}

/// 128 random bits as hexadecimal: a nonce, a ticket or a secret.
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
