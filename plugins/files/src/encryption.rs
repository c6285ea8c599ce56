//! Files encrypted by AES-GCM, in the envelope of automation-file.
//!
//! That is `FA-AESG`, the version 1, a byte of flags, the length of the associated data in four bytes, a nonce of twelve,
//! the associated data, the ciphertext and a tag of sixteen. One tag covers all, so a file is held in memory.

use std::path::PathBuf;

use aes_gcm::aead::consts::U12;
use aes_gcm::aead::{AeadInOut, KeyInit};
use aes_gcm::{AesGcm, aes};
use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use ring::rand::{SecureRandom, SystemRandom};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{FILES, Pack, State};

const MAGIC: &[u8] = b"FA-AESG\x01";
const MAX_FILE: usize = 1 << 30;
const TAG: usize = 16;

pub fn register(pack: &mut Pack) {
    pack.add("FA_encrypt_file", FILES, encrypt)
        .add("FA_decrypt_file", FILES, decrypt);
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected text, or a list of bytes")]
enum Bytes {
    Text(String),
    List(Vec<u8>),
}

impl Bytes {
    fn read(self) -> Result<Vec<u8>, Stop> {
        let text = match self {
            Self::List(bytes) => return Ok(bytes),
            Self::Text(text) => text,
        };
        match text.split_once(':') {
            Some(("hex", digits)) => hex::decode(digits.trim()).ok(),
            Some(("base64", digits)) => BASE64_STANDARD.decode(digits.trim()).ok(),
            _ => Some(text.into()),
        }
        .ok_or_else(|| Stop::because("what follows `hex:` or `base64:` is not in that form; copy it again"))
    }

    /// Text that is too long to be a key itself can only spell one.
    fn key(self) -> Result<Vec<u8>, Stop> {
        let is_bare = matches!(&self, Self::Text(text) if !text.contains(':'));
        let bytes = self.read()?;
        let spelt = || hex::decode(&bytes).ok().or_else(|| BASE64_STANDARD.decode(&bytes).ok());
        Ok((is_bare && bytes.len() > 32).then(spelt).flatten().unwrap_or(bytes))
    }
}

/// Changes `content` in place, and adds or takes off the tag. Returns whether the tag was right.
fn apply(key: &[u8], nonce: [u8; 12], data: &[u8], content: &mut Vec<u8>, encrypts: bool) -> Result<bool, Stop> {
    fn with<C: KeyInit + AeadInOut<NonceSize = U12>>(
        key: &[u8],
        nonce: [u8; 12],
        data: &[u8],
        content: &mut Vec<u8>,
        encrypts: bool,
    ) -> Option<bool> {
        let cipher = C::new_from_slice(key).ok()?;
        let nonce = &nonce.into();
        Some(
            if encrypts {
                cipher.encrypt_in_place(nonce, data, content)
            } else {
                cipher.decrypt_in_place(nonce, data, content)
            }
            .is_ok(),
        )
    }

    let ciphers = [
        with::<AesGcm<aes::Aes128, U12>>,
        with::<AesGcm<aes::Aes192, U12>>,
        with::<AesGcm<aes::Aes256, U12>>,
    ];
    ciphers
        .iter()
        .find_map(|cipher| cipher(key, nonce, data, content, encrypts))
        .ok_or_else(|| {
            Stop::Failed(format!(
                "the key has {} bytes; give 16, 24 or 32, as `openssl rand -hex 32` makes them",
                key.len()
            ))
        })
}

/// Encrypt a file of up to 1 GiB by AES-GCM. Returns `{plaintext_bytes, ciphertext_bytes}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Encrypt {
    source: PathBuf,
    target: PathBuf,
    /// 16, 24 or 32 bytes: `hex:…`, `base64:…`, a list of numbers, or text of that length.
    #[schemars(extend("x-secret" = true))]
    key: Bytes,
    /// It is stored in the clear, and cannot be changed unnoticed.
    associated_data: Option<Bytes>,
}

fn encrypt(it: Encrypt, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let data = it.associated_data.map_or(Ok(Vec::new()), Bytes::read)?;
    let mut nonce = [0; 12];
    SystemRandom::new()
        .fill(&mut nonce)
        .map_err(|_| Stop::because("the system gives no random numbers"))?;

    let mut content = disk.read(&it.source, MAX_FILE)?;
    let length = content.len();
    let head = [MAGIC, &[0], &u32::try_from(data.len())?.to_be_bytes(), &nonce, &data].concat();
    content.reserve_exact(head.len() + TAG);
    if !apply(&it.key.key()?, nonce, &data, &mut content, true)? {
        fail!("the file cannot be encrypted; use a smaller one");
    }

    content.splice(..0, head);
    disk.save_from(&it.source, &it.target, &content)?;
    Ok(json!({"plaintext_bytes": length, "ciphertext_bytes": content.len()}))
}

/// Decrypt what FA_encrypt_file has made. Nothing is written unless it is whole and the key is right. Returns
/// `{ciphertext_bytes, plaintext_bytes}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Decrypt {
    source: PathBuf,
    target: PathBuf,
    #[schemars(extend("x-secret" = true))]
    key: Bytes,
}

/// The nonce, the associated data, and where the ciphertext begins.
fn head(envelope: &[u8]) -> Option<([u8; 12], Vec<u8>, usize)> {
    let (length, rest) = envelope.strip_prefix(MAGIC)?.get(1..)?.split_first_chunk()?;
    let (nonce, rest) = rest.split_first_chunk()?;
    let (data, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    Some((*nonce, data.to_vec(), envelope.len() - rest.len()))
}

fn decrypt(it: Decrypt, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let path = it.source.display();
    let mut content = disk.read(&it.source, MAX_FILE + (16 << 20))?;
    let Some((nonce, data, start)) = head(&content) else {
        fail!("{path} is not as FA_encrypt_file makes files; check the path")
    };

    let length = content.len();
    content.drain(..start);
    if !apply(&it.key.key()?, nonce, &data, &mut content, false)? {
        fail!("the key is wrong, or {path} has been changed; check both");
    }

    disk.save_from(&it.source, &it.target, &content)?;
    Ok(json!({"ciphertext_bytes": length, "plaintext_bytes": content.len()}))
}
