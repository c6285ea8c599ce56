//! The identities of hosts and viewers. A host has a key and a nine-digit ID. A viewer has a device key, if it wants
//! hosts to recognise it.

use std::fmt;
use std::str::FromStr;

use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::secret::{random_below, random_bytes, to_ascii_digit};

/// The nine digits by which people name a host. Anyone can claim an ID, so only the host's key proves who it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct HostId(u32);

impl HostId {
    const FIRST: u32 = 100_000_000;
    const COUNT: u32 = 900_000_000;
    const INVALID: &'static str = "a host ID has nine digits";
}

impl TryFrom<u32> for HostId {
    type Error = &'static str;

    fn try_from(number: u32) -> Result<Self, Self::Error> {
        let is_valid = (Self::FIRST..Self::FIRST + Self::COUNT).contains(&number);
        if is_valid { Ok(Self(number)) } else { Err(Self::INVALID) }
    }
}

impl FromStr for HostId {
    type Err = &'static str;

    /// Spaces and dashes of any kind are ignored.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits: String = text.chars().filter(|&c| !is_separator(c)).map(to_ascii_digit).collect();

        match digits.parse::<u32>() {
            Ok(number) if digits.len() == 9 => number.try_into(),
            _ => Err(Self::INVALID),
        }
    }
}

/// Whether `c` is a space, a dash or an invisible character that people and programs put between groups of digits.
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

/// A host's ID and public key, which a viewer pins.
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
    /// Generates a random ID and key.
    pub fn generate() -> Self {
        Self {
            id: HostId(HostId::FIRST + random_below(HostId::COUNT)),
            seed: DeviceKey::generate(),
        }
    }

    /// Returns the ID and the public key, which may be shown to others.
    pub fn identity(&self) -> HostIdentity {
        HostIdentity {
            id: self.id,
            key: self.seed.id().0,
        }
    }

    /// The host's private key, with which it also signs what it sends to its fleet.
    pub fn device_key(&self) -> &DeviceKey {
        &self.seed
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.seed.sign(message)
    }
}

/// A viewer's public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DeviceId(#[serde(with = "hex")] [u8; 32]);

impl DeviceId {
    /// Takes an Ed25519 public key.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// Returns the Ed25519 public key.
    pub fn to_bytes(self) -> [u8; 32] {
        self.0
    }

    pub(crate) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.0)
            .verify(message, signature)
            .is_ok()
    }
}

impl fmt::Display for DeviceId {
    /// Shows the first six bytes, which are enough to tell devices apart.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0[..6]))
    }
}

/// An Ed25519 private key, in the form in which it is stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct DeviceKey(#[serde(with = "hex")] [u8; 32]);

impl DeviceKey {
    /// Generates a random key.
    pub fn generate() -> Self {
        Self(random_bytes())
    }

    /// Takes an Ed25519 seed.
    pub fn from_bytes(seed: [u8; 32]) -> Self {
        Self(seed)
    }

    /// Returns the Ed25519 seed, which is secret.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.0
    }

    /// Returns the public key.
    pub fn id(&self) -> DeviceId {
        let key_pair = self.key_pair();
        let public_key = key_pair.public_key().as_ref();
        DeviceId(public_key.try_into().expect("an Ed25519 public key has 32 bytes"))
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.key_pair().sign(message).as_ref().to_vec()
    }

    fn key_pair(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&self.0).expect("any 32 bytes are an Ed25519 seed")
    }
}

/// A viewer's request that the host remember its device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pairing {
    /// The key that the device will log in with.
    pub key: DeviceId,
    /// The name that the device gives itself.
    pub name: String,
}
