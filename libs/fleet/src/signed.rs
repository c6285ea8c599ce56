//! Statements that are signed with Ed25519, and the hashes that name them.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use farhand_protocol::{DeviceId, DeviceKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// Something that can be signed.
pub trait Statement: Serialize + DeserializeOwned {
    /// This is signed too, so that no statement can pass for one of another kind, or for a handshake.
    const KIND: &'static str;
}

/// A statement as JSON text. The signature covers the text, and so also the fields that this release does not know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signed<T> {
    text: String,
    pub signer: DeviceId,
    #[serde(with = "hex")]
    signature: Vec<u8>,
    #[serde(skip)]
    statement: PhantomData<T>,
}

impl<T: Statement> Signed<T> {
    pub fn new(statement: &T, key: &DeviceKey) -> Self {
        let text = serde_json::to_string(statement).expect("a statement is plain data");
        let signature = SigningKey::from_bytes(&key.to_bytes()).sign(&message::<T>(&text));
        Self {
            text,
            signer: key.id(),
            signature: signature.to_vec(),
            statement: PhantomData,
        }
    }

    /// Returns the statement if `signer` has signed it. The caller must check who that is.
    pub fn open(&self) -> Result<T, Error> {
        let is_signed = VerifyingKey::from_bytes(&self.signer.to_bytes()).and_then(|key| {
            let signature = Signature::from_slice(&self.signature)?;
            key.verify_strict(&message::<T>(&self.text), &signature)
        });
        is_signed.map_err(|_| Error::Forged("a statement with a wrong signature"))?;
        self.open_unverified()
    }

    /// Returns the statement, for a caller that has verified it before.
    pub fn open_unverified(&self) -> Result<T, Error> {
        serde_json::from_str(&self.text).map_err(|_| Error::Forged("a statement that cannot be read"))
    }

    pub fn digest(&self) -> Digest {
        Digest::of(self.text.as_bytes())
    }

    /// The statement's length in bytes, as it is sent inside a JSON string.
    pub fn size(&self) -> usize {
        let is_escaped = |byte: &u8| matches!(byte, b'"' | b'\\' | ..b' ');
        self.text.len() + self.text.bytes().filter(is_escaped).count() + self.signature.len()
    }
}

fn message<T: Statement>(text: &str) -> Vec<u8> {
    format!("farhand fleet {}\n{text}", T::KIND).into_bytes()
}

/// A SHA-256 hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex")] pub(crate) [u8; 32]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let hash = ring::digest::digest(&ring::digest::SHA256, bytes);
        Self(hash.as_ref().try_into().expect("SHA-256 has 32 bytes"))
    }

    /// The first 16 digits, which people can compare.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..8])
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Digest {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text).map(Self)
    }
}
