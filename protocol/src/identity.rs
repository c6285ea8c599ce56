//! Who a host is: a key, and nine digits to call it by.

use std::fmt;

use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::secret::{random_below, random_bytes};

/// The nine digits by which people name a host. They are a name, not a proof: the key is the proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct HostId(u32);

impl HostId {
    const FIRST: u32 = 100_000_000;
    const COUNT: u32 = 900_000_000;
}

impl TryFrom<u32> for HostId {
    type Error = &'static str;

    fn try_from(number: u32) -> Result<Self, Self::Error> {
        let is_valid = (Self::FIRST..Self::FIRST + Self::COUNT).contains(&number);
        if is_valid { Ok(Self(number)) } else { Err("a host ID has nine digits") }
    }
}

impl fmt::Display for HostId {
    /// `{}` gives `123456789`; `{:#}` gives `123 456 789`, for reading aloud.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            write!(f, "{} {:03} {:03}", self.0 / 1_000_000, self.0 / 1000 % 1000, self.0 % 1000)
        } else {
            write!(f, "{}", self.0)
        }
    }
}

/// The public side of a host: what a viewer pins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostIdentity {
    /// The host's ID.
    pub id: HostId,
    /// The host's Ed25519 public key.
    #[serde(with = "hex")]
    pub key: [u8; 32],
}

impl HostIdentity {
    pub(crate) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.key).verify(message, signature).is_ok()
    }
}

/// A host's ID and private key, in the form in which they are stored.
#[derive(Serialize, Deserialize)]
pub struct HostKey {
    id: HostId,
    #[serde(with = "hex")]
    seed: [u8; 32],
}

impl HostKey {
    /// Makes a new host.
    pub fn generate() -> Self {
        Self { id: HostId(HostId::FIRST + random_below(HostId::COUNT)), seed: random_bytes() }
    }

    /// What may be shown to others.
    pub fn identity(&self) -> HostIdentity {
        let key = self.pair().public_key().as_ref().try_into().expect("an Ed25519 public key has 32 bytes");
        HostIdentity { id: self.id, key }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.pair().sign(message).as_ref().to_vec()
    }

    fn pair(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&self.seed).expect("any 32 bytes are an Ed25519 seed")
    }
}
