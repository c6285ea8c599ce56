//! Who a host is: a key, and nine digits to call it by. And who a viewer is, if it wants to be known again.

use std::fmt;
use std::str::FromStr;

use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::secret::{narrow, random_below, random_bytes};

/// The nine digits by which people name a host. They are a name, not a proof: the key is the proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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
        if is_valid {
            Ok(Self(number))
        } else {
            Err("a host ID has nine digits")
        }
    }
}

impl FromStr for HostId {
    type Err = &'static str;

    /// Spaces and dashes of any kind do not count.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits: String = text.chars().filter(|&c| !is_separator(c)).map(narrow).collect();
        digits
            .parse::<u32>()
            .ok()
            .filter(|_| digits.len() == 9)
            .unwrap_or(0)
            .try_into()
    }
}

/// What people and their programs put between groups of digits, visibly or not.
pub(crate) fn is_separator(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '-' | '\u{ad}' | '\u{200b}'..='\u{2015}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{2212}' | '\u{30fc}' | '\u{feff}' | '\u{ff0d}')
}

impl fmt::Display for HostId {
    /// `{}` gives `123456789`; `{:#}` gives `123 456 789`, for reading aloud.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            write!(
                f,
                "{} {:03} {:03}",
                self.0 / 1_000_000,
                self.0 / 1000 % 1000,
                self.0 % 1000
            )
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
        DeviceId(self.key).has_signed(message, signature)
    }
}

/// A host's ID and private key, in the form in which they are stored.
#[derive(Serialize, Deserialize)]
pub struct HostKey {
    id: HostId,
    seed: DeviceKey,
}

impl HostKey {
    /// Makes a new host.
    pub fn generate() -> Self {
        Self {
            id: HostId(HostId::FIRST + random_below(HostId::COUNT)),
            seed: DeviceKey::generate(),
        }
    }

    /// What may be shown to others.
    pub fn identity(&self) -> HostIdentity {
        HostIdentity {
            id: self.id,
            key: self.seed.id().0,
        }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.seed.sign(message)
    }
}

/// A viewer's public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DeviceId(#[serde(with = "hex")] [u8; 32]);

impl DeviceId {
    pub(crate) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.0)
            .verify(message, signature)
            .is_ok()
    }
}

impl fmt::Display for DeviceId {
    /// Enough of it to tell devices apart.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0[..6]))
    }
}

/// An Ed25519 private key, in the form in which it is stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct DeviceKey(#[serde(with = "hex")] [u8; 32]);

impl DeviceKey {
    /// Makes a new one.
    pub fn generate() -> Self {
        Self(random_bytes())
    }

    /// Its public side.
    pub fn id(&self) -> DeviceId {
        DeviceId(
            self.pair()
                .public_key()
                .as_ref()
                .try_into()
                .expect("an Ed25519 public key has 32 bytes"),
        )
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.pair().sign(message).as_ref().to_vec()
    }

    fn pair(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&self.0).expect("any 32 bytes are an Ed25519 seed")
    }
}
