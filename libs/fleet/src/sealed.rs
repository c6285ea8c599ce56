//! Encrypts a value to the holder of one key, with HPKE (RFC 9180).
//!
//! The recipient's Ed25519 key is converted to X25519, as libsodium and age do. So one key names a device.

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::{SigningKey, VerifyingKey};
use farhand_protocol::{DeviceId, DeviceKey};
use hpke::aead::ChaCha20Poly1305;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as Kem;
use hpke::{Deserializable, OpModeR, OpModeS, Serializable};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const INFO: &[u8] = b"farhand fleet";

/// A value that only `recipient` can read. It does not show who wrote it, so it travels inside a signed statement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sealed {
    pub recipient: DeviceId,
    #[serde(with = "hex")]
    encapsulated_key: Vec<u8>,
    ciphertext: String,
}

impl Sealed {
    /// `context` says what the value is and whose, so that nobody can sign another's ciphertext as their own.
    ///
    /// Returns `None` if `recipient` is no usable key.
    pub fn new(value: &impl Serialize, recipient: DeviceId, context: &str) -> Option<Self> {
        let point = VerifyingKey::from_bytes(&recipient.to_bytes()).ok()?.to_montgomery();
        let public_key = Deserializable::from_bytes(point.as_bytes()).ok()?;
        let plaintext = serde_json::to_vec(value).ok()?;

        let (encapsulated_key, ciphertext) = hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, Kem>(
            &OpModeS::Base,
            &public_key,
            INFO,
            &plaintext,
            context.as_bytes(),
        )
        .ok()?;
        Some(Self {
            recipient,
            encapsulated_key: encapsulated_key.to_bytes().to_vec(),
            ciphertext: BASE64_STANDARD.encode(ciphertext),
        })
    }

    /// Decrypts the value with whichever of `keys` it is for.
    pub fn open<T: DeserializeOwned>(&self, keys: &Keyring, context: &str) -> Option<T> {
        let key = keys.get(&self.recipient)?;
        let scalar = SigningKey::from_bytes(&key.to_bytes()).to_scalar_bytes();

        let plaintext = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, Kem>(
            &OpModeR::Base,
            &Deserializable::from_bytes(&scalar).ok()?,
            &Deserializable::from_bytes(&self.encapsulated_key).ok()?,
            INFO,
            &BASE64_STANDARD.decode(&self.ciphertext).ok()?,
            context.as_bytes(),
        );
        serde_json::from_slice(&plaintext.ok()?).ok()
    }
}

/// Private keys, by their public ones.
pub type Keyring = std::collections::BTreeMap<DeviceId, DeviceKey>;
